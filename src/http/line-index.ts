import { spells, trimmed } from './text.ts'

/**
 * Where the names and values lie in a block of valid field lines. A hit looks for a dozen names and finds three, so
 * cutting out only what is found saves a third of its parsing time.
 */
export class LineIndex {
  readonly #text: string
  /** For each line, its colon and its CR. */
  readonly #marks: number[] = []
  /** One bit for each `signature` that occurs, and one for each length. Most absent names are ruled out by these. */
  readonly #signatures: number = 0
  readonly #lengths: number = 0

  constructor(text: string) {
    this.#text = text
    for (let start = 0; start < text.length; ) {
      const colon = text.indexOf(':', start)
      const end = text.indexOf('\r', colon)
      if (colon < 0 || end < 0) break
      this.#marks.push(colon, end)
      this.#signatures |= signature(text.charCodeAt(start), colon - start)
      this.#lengths |= 1 << (colon - start)
      start = end + 2
    }
  }

  get count(): number {
    return this.#marks.length / 2
  }

  get(name: string): string | undefined {
    if (!this.#mayHave(name)) return undefined
    const marks = this.#marks
    let value: string | undefined
    for (let i = 0, start = 0; i < marks.length; i += 2) {
      const colon = marks[i] as number
      const end = marks[i + 1] as number
      if (colon - start === name.length && spells(this.#text, start, name)) {
        const found = trimmed(this.#text, colon + 1, end)
        value = value === undefined ? found : `${value}, ${found}`
      }
      start = end + 2
    }
    return value
  }

  /** The text with each value of that name replaced, or its line dropped. Undefined if there is no such line. */
  change(name: string, change: (value: string) => string | undefined): string | undefined {
    if (!this.#mayHave(name)) return undefined
    const [text, marks] = [this.#text, this.#marks]
    let changed = ''
    let copied = 0
    for (let i = 0, start = 0; i < marks.length; i += 2) {
      const colon = marks[i] as number
      const end = marks[i + 1] as number
      if (colon - start === name.length && spells(text, start, name)) {
        const value = change(trimmed(text, colon + 1, end))
        changed += value === undefined ? text.slice(copied, start) : `${text.slice(copied, colon)}: ${value}\r\n`
        copied = end + 2
      }
      start = end + 2
    }
    return copied === 0 ? undefined : changed + text.slice(copied)
  }

  /** The text without the lines of these names. Undefined if there is no such line. */
  without(names: Iterable<string>): string | undefined {
    const suspects: string[] = []
    for (const name of names) if (this.#mayHave(name)) suspects.push(name)
    const [text, marks] = [this.#text, this.#marks]
    let kept = ''
    let copied = 0
    for (let i = 0, start = 0; i < marks.length; i += 2) {
      const length = (marks[i] as number) - start
      const next = (marks[i + 1] as number) + 2
      if (suspects.some((name) => name.length === length && spells(text, start, name))) {
        kept += text.slice(copied, start)
        copied = next
      }
      start = next
    }
    return copied === 0 ? undefined : kept + text.slice(copied)
  }

  #mayHave(name: string): boolean {
    if ((this.#lengths & (1 << name.length)) === 0) return false
    return (this.#signatures & signature(name.charCodeAt(0), name.length)) !== 0
  }

  names(): string[] {
    const marks = this.#marks
    const names: string[] = []
    for (let i = 0; i < marks.length; i += 2)
      names.push(this.#text.slice(i === 0 ? 0 : (marks[i - 1] as number) + 2, marks[i]))
    return names
  }

  toList(): string[] {
    const marks = this.#marks
    const list: string[] = []
    for (let i = 0, start = 0; i < marks.length; i += 2) {
      const colon = marks[i] as number
      const end = marks[i + 1] as number
      list.push(this.#text.slice(start, colon), trimmed(this.#text, colon + 1, end))
      start = end + 2
    }
    return list
  }
}

/** The same for both cases of a letter, which differ by 32. */
function signature(firstCode: number, length: number): number {
  return 1 << ((firstCode + length * 3) & 31)
}
