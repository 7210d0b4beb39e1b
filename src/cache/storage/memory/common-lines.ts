import { detached } from '../../../http/text.ts'

/** No field holds this character. It is followed by two that give a line's number. */
const MARK = '\0'
const [MOST_LINES, MOST_BYTES, MOST_SEEN, LONGEST_LINE] = [4096, 256 * 1024, 512, 4096]
/** These recur for a while and then never again, and would fill the table. */
const PASSING = /^(?:date|expires|last-modified|etag|set-cookie):/i

/** Shortens heads by the field lines that many have in common, such as a Content-Security-Policy. The table only grows. */
export class CommonLines {
  readonly #lines: string[] = []
  readonly #codes = new Map<string, string>()
  readonly #seenOnce = new Set<string>()
  #bytes = 0

  shorten(fieldText: string): string {
    let text = ''
    for (let start = 0, end = 0; start < fieldText.length; start = end) {
      end = fieldText.indexOf('\n', start) + 1 || fieldText.length
      const line = fieldText.slice(start, end)
      text += this.#codes.get(line) ?? this.#learn(line) ?? line
    }
    return text
  }

  restore(text: string): string {
    let [fieldText, start] = ['', 0]
    for (let mark = text.indexOf(MARK); mark >= 0; mark = text.indexOf(MARK, start)) {
      fieldText += text.slice(start, mark) + this.#lines[(text.charCodeAt(mark + 1) << 8) | text.charCodeAt(mark + 2)]
      start = mark + 3
    }
    return fieldText + text.slice(start)
  }

  /** A line gets its code when it comes a second time. */
  #learn(line: string): string | undefined {
    const number = this.#lines.length
    const fits = number < MOST_LINES && line.length <= Math.min(LONGEST_LINE, MOST_BYTES - this.#bytes)
    if (!fits || PASSING.test(line)) return undefined
    if (!this.#seenOnce.delete(line)) {
      if (this.#seenOnce.size >= MOST_SEEN) this.#seenOnce.clear()
      this.#seenOnce.add(detached(line))
      return undefined
    }
    const [own, code] = [detached(line), MARK + String.fromCharCode(number >> 8, number & 0xff)]
    this.#lines.push(own)
    this.#codes.set(own, code)
    this.#bytes += line.length
    return code
  }
}
