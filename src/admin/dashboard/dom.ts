/** A string always becomes a text node, so nothing from a client or backend is ever parsed as markup. */
export type Child = Node | string | false | null
type Attributes = Readonly<Record<string, string | number>>

function filled<T extends Element>(element: T, attributes: Attributes, children: readonly Child[]): T {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`)
  element.append(...children.filter((child) => child !== false && child !== null))
  return element
}

export function html(tag: keyof HTMLElementTagNameMap, attributes: Attributes, ...children: Child[]): HTMLElement {
  return filled(document.createElement(tag), attributes, children)
}

export function svg(tag: keyof SVGElementTagNameMap, attributes: Attributes, ...children: Child[]): SVGElement {
  return filled(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children)
}

export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  const element = document.getElementById(id)
  if (!element) throw new Error(`index.html has no #${id}`)
  return element as T
}

/** The value of the checked radio button in a group. */
export function chosen(group: HTMLElement): string {
  return group.querySelector<HTMLInputElement>(':checked')?.value ?? ''
}

export function onSubmit(form: HTMLElement, act: () => void): void {
  form.addEventListener('submit', (event) => {
    event.preventDefault()
    act()
  })
}
