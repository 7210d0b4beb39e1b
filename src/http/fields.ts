import { LineIndex } from './line-index.ts'
import { memoised } from './memo.ts'
import { spells, trimmed } from './text.ts'

/**
 * The header fields of a message, with their order, case and repeats. Strings hold latin1, so every byte survives.
 * Look-ups take the name in lower case.
 */
export class Fields {
  readonly #list: readonly string[] | undefined
  #text: string | undefined
  #index: LineIndex | undefined

  private constructor(list: readonly string[] | undefined, text: string | undefined) {
    this.#list = list
    this.#text = text
  }

  /** From alternating names and values. */
  static of(list: readonly string[]): Fields {
    return new Fields(list, undefined)
  }

  /** From valid `Name: value\r\n` lines, which stay one string. */
  static fromText(text: string): Fields {
    return new Fields(undefined, text)
  }

  /** Alternating names and values. */
  get list(): readonly string[] {
    return this.#list ?? this.#lines.toList()
  }

  /** The name of each line, in lower case. */
  get names(): string[] {
    const names = this.#list?.filter((_, i) => i % 2 === 0) ?? this.#lines.names()
    return names.map((name) => spellingOf(name).lowerName)
  }

  get count(): number {
    return this.#list ? this.#list.length / 2 : this.#lines.count
  }

  /** All lines of that name as one comma-separated value. */
  get(name: string): string | undefined {
    const list = this.#list
    if (!list) return this.#lines.get(name)
    let value: string | undefined
    for (let i = 0; i < list.length; i += 2) {
      if (isNamed(list[i] as string, name)) value = value === undefined ? list[i + 1] : `${value}, ${list[i + 1]}`
    }
    return value
  }

  get #lines(): LineIndex {
    this.#index ??= new LineIndex(this.#text as string)
    return this.#index
  }

  /** The value of each line of that name. */
  all(name: string): string[] {
    if (!this.has(name)) return []
    return this.list.filter((_, i, list) => i % 2 === 1 && isNamed(list[i - 1] as string, name))
  }

  has(name: string): boolean {
    return this.get(name) !== undefined
  }

  /** Replaces each value by what `change` returns for it, and drops the line if that is undefined. */
  map(change: (lowerName: string, value: string) => string | undefined): Fields {
    const { list } = this
    const changed: string[] = []
    for (let i = 0; i < list.length; i += 2) {
      const { name, lowerName } = spellingOf(list[i] as string)
      const value = change(lowerName, list[i + 1] as string)
      if (value !== undefined) changed.push(name, value)
    }
    return Fields.of(changed)
  }

  /** As `map`, for the lines of one name. The others are not even cut out of their text. */
  change(name: string, change: (value: string) => string | undefined): Fields {
    if (this.#list) return this.map((other, value) => (other === name ? change(value) : value))
    const text = this.#lines.change(name, change)
    return text === undefined ? this : Fields.fromText(text)
  }

  without(names: ReadonlySet<string>): Fields {
    return this.map((name, value) => (names.has(name) ? undefined : value))
  }

  /** As `without`, but the other lines stay as they were written, and are not even cut out of their text. */
  drop(names: ReadonlySet<string>): Fields {
    if (this.#list) return this.without(names)
    const text = this.#lines.without(names)
    return text === undefined ? this : Fields.fromText(text)
  }

  /** Appends alternating names and values. */
  with(...list: readonly string[]): Fields {
    return this.#list ? Fields.of(this.#list.concat(list)) : Fields.fromText(this.#text + joinLines(list))
  }

  /** The lines as HTTP/1.1 writes them. */
  toString(): string {
    this.#text ??= joinLines(this.list)
    return this.#text
  }
}

// One copy of each name has its hash already, which makes every later look-up by it cheaper, undici's too.
const spellingOf = memoised((name) => ({ name, lowerName: name.toLowerCase() }))

function isNamed(name: string, lowerName: string): boolean {
  return name.length === lowerName.length && spells(name, 0, lowerName)
}

function joinLines(list: readonly string[]): string {
  let text = ''
  for (let i = 0; i < list.length; i += 2) text += `${list[i]}: ${list[i + 1]}\r\n`
  return text
}

/** The members of a comma-separated value (RFC 9110 §5.6.1). Commas inside quotes do not separate. */
export function members(value: string | undefined, separator = ','): string[] {
  if (value === undefined) return []
  const found: string[] = []
  let start = 0
  let quoted = false
  const take = (end: number): void => {
    const member = trimmed(value, start, end)
    if (member !== '') found.push(member)
    start = end + 1
  }
  for (let i = 0; i < value.length; i++) {
    const char = value[i]
    if (char === '"') quoted = !quoted
    else if (quoted && char === '\\') i++
    else if (!quoted && char === separator) {
      take(i)
    }
  }
  take(value.length)
  return found
}

/** The members of a list of case-insensitive tokens, in lower case. */
export function tokens(value: string | undefined): string[] {
  return members(value?.toLowerCase().replaceAll('"', ''))
}

/** Splits `name=value` or `name="value"`. The name comes back in lower case. */
export function parameter(member: string): [name: string, value: string | undefined] {
  const equals = member.indexOf('=')
  if (equals < 0) return [member.toLowerCase(), undefined]
  const value = member.slice(equals + 1)
  const quoted = value.length > 1 && value.startsWith('"') && value.endsWith('"')
  return [member.slice(0, equals).toLowerCase(), quoted ? value.slice(1, -1).replace(/\\(.)/g, '$1') : value]
}
