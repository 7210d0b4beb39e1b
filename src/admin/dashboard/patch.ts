/**
 * Makes the children of `parent` look like `wanted`, in place, so that focus and selection outlive an update.
 * Children are paired by `data-key`, or else by position. Selected text stays as it is until it is let go.
 */
export function patch(parent: Element, wanted: readonly (Node | string)[]): void {
  const present = new Map([...parent.childNodes].map((node, index) => [keyOf(node, index), node]))
  const children = wanted.map((child, index) => {
    const node = typeof child === 'string' ? new Text(child) : child
    const old = present.get(keyOf(node, index))
    if (!old) return node
    update(old, node)
    return old
  })
  if (!isSelected(parent)) arrange(parent, children)
}

function keyOf(node: Node, index: number): string {
  const key = node instanceof Element ? node.getAttribute('data-key') : null
  return `${node.nodeName} ${key === null ? index : `key ${key}`}`
}

function update(old: Node, node: Node): void {
  if (old instanceof Element && node instanceof Element) {
    for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name)
    for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value)
    patch(old, [...node.childNodes])
  } else if (old.nodeValue !== node.nodeValue && !isSelected(old)) old.nodeValue = node.nodeValue
}

function isSelected(node: Node): boolean {
  const selection = getSelection()
  return selection?.type === 'Range' && selection.getRangeAt(0).intersectsNode(node)
}

function arrange(parent: Element, children: Node[]): void {
  const present = [...parent.childNodes]
  if (present.length === children.length && present.every((node, index) => node === children[index])) return
  const focused = present.find((node) => node.contains(document.activeElement))
  if (!focused) {
    parent.replaceChildren(...children)
    return
  }
  // Moving a node takes the focus from it, so the others move around it. If it is no longer wanted, it goes last.
  for (const node of present) if (node !== focused) node.remove()
  const place = children.includes(focused) ? children.indexOf(focused) : children.length
  focused.before(...children.slice(0, place))
  focused.after(...children.slice(place + 1))
}
