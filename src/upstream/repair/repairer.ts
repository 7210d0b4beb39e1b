import { statusAllowsBody } from '../../http/message.ts'
import { invalid, type OnRepair, quoted } from './faults.ts'
import { trailersOf } from './fields.ts'
import { type Head, headOf, outlineOf, type StatusLine, statusLineOf, usualHead } from './head.ts'

/** For a head with any 100s before it, and again for the trailers. */
export const MAX_HEAD_SIZE = 128 * 1024
const LONGEST_CHUNK_LINE = 8192
/** A head that ends within this many bytes is checked in one step. */
const WINDOW = 4096
const [LF, CR] = [0x0a, 0x0d]

const SIZE_LINE = /^([ \t]*)([\da-f]+)([ \t]*)(;[^\r\0]*)?$/i
const TIGHT_EXTENSIONS = /^(?:[^ \t"]|"(?:[^"\\]|\\.)*")*$/

type Part = 'status' | 'fields' | 'body' | 'size' | 'chunk' | 'end of chunk' | 'trailers' | 'nothing'

/** A request that has been sent. */
export interface Recipient {
  readonly method: string
  /** Gains each head of the answer, before undici gets its outline. */
  readonly heads: Head[]
}

/**
 * Follows the responses on one connection, and turns even sloppy ones into the strict HTTP/1.1 that undici takes. A head
 * is read here alone, and undici gets its outline. It throws a Failure for what it cannot read, and its verdict does not
 * depend on how the bytes were split.
 */
export class Repairer {
  /** True once the connection cannot be trusted with another request. Nothing more is read from it. */
  isSpent = false
  readonly #onRepair: OnRepair
  #expecting: Part = 'nothing'
  #recipient: Recipient | undefined
  /** Whether a request has been sent, and no byte has come since. */
  #isAwaiting = false
  /** The bytes that are still to come of a body or chunk. */
  #left = 0
  #line = ''
  #lines: string[] = []
  #statusLine: StatusLine | undefined
  #allowance = 0
  /** Whether the first letter of the head has been passed on ahead of the rest. */
  #announced = false
  /** Whether the chunk's last byte is a CR that may really belong to the end of its line. */
  #mayBeShort = false

  constructor(onRepair: OnRepair) {
    this.#onRepair = onRepair
  }

  /** Call when a request is sent. */
  expect(recipient: Recipient): void {
    this.#recipient = recipient
    this.#isAwaiting = true
    this.#expecting = 'status'
    this.#allowance = MAX_HEAD_SIZE
  }

  /** What to pass on for these bytes, which may be none. Unless they need repair, it is a part of the same buffer. */
  read(bytes: Buffer): Buffer {
    const parts: Buffer[] = []
    let [unchangedFrom, at] = [0, 0]
    const head = this.#isAwaiting ? usualHead(bytes.toString('latin1', 0, WINDOW)) : undefined
    this.#isAwaiting = false
    if (head) {
      // Written over the end of the head, so that the body need not be copied.
      const outline = this.#takeHead(head)
      at = head.size
      unchangedFrom = at - outline.length
      bytes.write(outline, unchangedFrom, 'latin1')
    }
    while (at < bytes.length && !this.isSpent) {
      if (this.#expecting === 'nothing') {
        this.#onRepair('more bytes follow the end of the response')
        // A stray line end is common, and cannot pass for a response.
        this.isSpent = bytes.subarray(at).some((byte) => byte !== CR && byte !== LF)
        break
      }
      if (this.#left > 0) at = this.#skipContent(bytes, at)
      else {
        const next = this.#skipUsualChunkLine(bytes, at)
        if (next > at) {
          at = next
          continue
        }
        const stop = bytes.indexOf(LF, at) + 1 || bytes.length
        const received = bytes.toString('latin1', at, stop)
        const repaired = this.#collect(received)
        if (repaired !== received) {
          if (at > unchangedFrom) parts.push(bytes.subarray(unchangedFrom, at))
          if (repaired !== '') parts.push(Buffer.from(repaired, 'latin1'))
          unchangedFrom = stop
        }
        at = stop
      }
    }
    const rest = bytes.subarray(unchangedFrom, at)
    return parts.length === 0 ? rest : Buffer.concat([...parts, rest])
  }

  /** What is left to pass on when the upstream has closed the connection. */
  end(): string {
    if (this.#expecting !== 'trailers') return ''
    // RFC 9112 §8: a body is whole once its last chunk has come.
    this.#onRepair('the empty line after the last chunk is missing')
    this.#expecting = 'nothing'
    return '\r\n'
  }

  #skipContent(bytes: Buffer, from: number): number {
    const stop = Math.min(bytes.length, from + this.#left)
    this.#left -= stop - from
    if (this.#left > 0) return stop
    this.#mayBeShort &&= bytes[stop - 1] === CR
    this.#expecting = this.#expecting === 'chunk' ? 'end of chunk' : 'nothing'
    return stop
  }

  /** Returns where it ends, if the bytes have such a line at `from`. Reading it as text takes five times as long. */
  #skipUsualChunkLine(bytes: Buffer, from: number): number {
    const isSize = this.#expecting === 'size'
    if (this.#line !== '' || (!isSize && this.#expecting !== 'end of chunk')) return from
    let [at, size] = [from, 0]
    for (; isSize && at < from + 8 && digitAt(bytes, at) >= 0; at++) size = size * 16 + digitAt(bytes, at)
    if (bytes[at] !== CR || bytes[at + 1] !== LF || (isSize && at === from)) return from
    if (isSize) this.#beginChunk(size, true)
    else this.#expectChunk()
    return at + 2
  }

  /** Takes a line or a part of one, and returns the text that is due for it. */
  #collect(text: string): string {
    this.#allowance -= text.length
    if (this.#allowance < 0) throw invalid(this.#oversized)
    const line = this.#line + text
    const isWhole = text.endsWith('\n')
    // What is not HTTP may never send the end of a line.
    if (this.#expecting === 'status' && this.#line === '' && !isWhole && !/^[Hh \t\r]/.test(text))
      statusLineOf(text, this.#onRepair)
    this.#line = isWhole ? '' : line
    const due = isWhole ? this.#takeLine(line) : ''
    if (this.#announced && due !== '') {
      this.#announced = false
      return due.slice(1)
    }
    if (due !== '' || this.#announced || (this.#expecting !== 'status' && this.#expecting !== 'fields')) return due
    // undici must know that an answer has begun, or a request would be repeated if the connection closed now.
    this.#announced = true
    return 'H'
  }

  get #oversized(): string {
    if (this.#expecting === 'trailers') return 'the trailers are too large'
    return this.#expecting === 'status' || this.#expecting === 'fields'
      ? 'the head is too large'
      : 'a chunk line is too long'
  }

  #takeLine(whole: string): string {
    let end = whole.length - 1
    while (whole.charCodeAt(end - 1) === CR) end--
    const line = whole.slice(0, end)
    const ending = whole.length - end
    if (this.#expecting === 'end of chunk') this.#checkEndOfChunk(line, ending)
    if (ending !== 2) this.#onRepair(ending === 1 ? 'a line ends in LF alone' : 'a line ends in more than one CR')
    switch (this.#expecting) {
      case 'status':
        if (line === '') this.#onRepair('an empty line comes before the status line')
        else {
          this.#statusLine = statusLineOf(line, this.#onRepair)
          this.#expecting = 'fields'
        }
        return ''
      case 'size':
        return this.#takeSize(line, ending)
      case 'end of chunk':
        this.#expectChunk()
        return '\r\n'
      default:
        if (line === '') return this.#takeFields(this.#lines.splice(0))
        this.#lines.push(line)
        return ''
    }
  }

  #takeFields(lines: readonly string[]): string {
    if (this.#expecting === 'trailers') {
      this.#expecting = 'nothing'
      return trailersOf(lines, this.#onRepair)
    }
    const { method } = this.#recipient as Recipient
    return this.#takeHead(headOf(this.#statusLine as StatusLine, lines, method, this.#onRepair))
  }

  #takeHead(head: Head): string {
    const { method, heads } = this.#recipient as Recipient
    const { status, framing } = head
    if (status >= 200) this.#beginBody(head, method)
    else if (framing !== 'close' && framing !== 0) throw invalid(`a ${status} announces a body`)
    else if (status === 101) this.#expectBody(Number.POSITIVE_INFINITY)
    else {
      this.#expecting = 'status'
      // RFC 9110 §15.2 allows a 100 at any time, but undici does not. No request from here asks for one.
      if (status === 100) {
        this.#onRepair('a 100 that nobody asked for')
        return ''
      }
      this.#allowance = MAX_HEAD_SIZE
    }
    heads.push(head)
    return outlineOf(head)
  }

  #beginBody({ status, framing }: Head, method: string): void {
    // An idle connection must not keep a request alive.
    this.#recipient = undefined
    const mayHaveBody = statusAllowsBody(status)
    if (method === 'HEAD' || !mayHaveBody || framing === 0) {
      this.#expecting = 'nothing'
      // If the body that it announces came late, it would pass for the next response.
      this.isSpent = !mayHaveBody && framing !== 0 && framing !== 'close'
    } else if (framing === 'chunked') this.#expectChunk()
    else this.#expectBody(framing === 'close' ? Number.POSITIVE_INFINITY : framing)
  }

  #expectChunk(): void {
    this.#expecting = 'size'
    this.#allowance = LONGEST_CHUNK_LINE
  }

  #expectBody(length: number): void {
    this.#expecting = 'body'
    this.#left = length
  }

  /** RFC 9112 §7.1. Extensions mean nothing to Larder, and are left out. */
  #takeSize(line: string, ending: number): string {
    const [, before, digits, after, extensions = ''] = SIZE_LINE.exec(line) ?? []
    const size = Number.parseInt(digits ?? '', 16)
    // The line is not quoted, because it may be a part of the body.
    if (!Number.isSafeInteger(size)) throw invalid('a chunk does not start with its size')
    // A quote that is open might go on in the next line.
    if (ending === 1 && extensions.includes('"')) throw invalid('a chunk line with a quote ends in LF alone')
    if (before || after || !TIGHT_EXTENSIONS.test(extensions)) this.#onRepair(`a chunk line is ${quoted(line)}`)
    this.#beginChunk(size, ending > 1)
    return `${digits}\r\n`
  }

  #beginChunk(size: number, usesCr: boolean): void {
    this.#mayBeShort = usesCr
    this.#allowance = size > 0 ? LONGEST_CHUNK_LINE : MAX_HEAD_SIZE
    this.#expecting = size > 0 ? 'chunk' : 'trailers'
    this.#left = size
  }

  #checkEndOfChunk(line: string, ending: number): void {
    if (line !== '' || ending > 2 || (ending === 1 && this.#mayBeShort))
      throw invalid('a chunk is not as long as it says')
  }
}

/** -1 unless the byte is a hexadecimal digit. */
function digitAt(bytes: Buffer, at: number): number {
  const code = bytes[at] ?? 0
  if (code >= 0x30 && code <= 0x39) return code - 0x30
  const lower = code | 0x20
  return lower >= 0x61 && lower <= 0x66 ? lower - 0x57 : -1
}
