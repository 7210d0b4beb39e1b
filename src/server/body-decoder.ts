import type { Limits } from '../config/settings.ts'
import { Failure } from '../http/failure.ts'
import { FIELD_LINE, QUOTED_STRING, TOKEN } from '../http/grammar.ts'

/** Finds a request's body among the bytes that follow its head. */
export interface BodyDecoder {
  readonly done: boolean
  /** Adds views of the body's bytes to `found`, and returns where it stopped. Throws a Failure. */
  decode(buffer: Buffer, from: number, to: number, found: Buffer[]): number
}

export function bodyDecoder(length: number | undefined, limits: Limits): BodyDecoder {
  return length === undefined ? new ChunkedDecoder(limits) : new LengthDecoder(length)
}

class LengthDecoder implements BodyDecoder {
  #left: number

  constructor(length: number) {
    this.#left = length
  }

  get done(): boolean {
    return this.#left === 0
  }

  decode(buffer: Buffer, from: number, to: number, found: Buffer[]): number {
    const stop = Math.min(to, from + this.#left)
    found.push(buffer.subarray(from, stop))
    this.#left -= stop - from
    return stop
  }
}

const SIZE_LINE = new RegExp(`^([0-9A-Fa-f]{1,16})((?:;${TOKEN}(?:=(?:${TOKEN}|${QUOTED_STRING}))?)*)\\r\\n$`)
const TRAILER_LINE = new RegExp(`^${FIELD_LINE}$`)
const FRAMING_FIELD = /^(?:content-length|transfer-encoding|connection|proxy-connection|upgrade):/i
const LONGEST_LINE = 8192
const LF = 0x0a

/** RFC 9112 §7.1. Extensions and trailers are checked, counted against the head limit, and dropped. */
class ChunkedDecoder implements BodyDecoder {
  #expecting: 'size' | LengthDecoder | 'end of chunk' | 'trailer' | 'nothing' = 'size'
  #line = ''
  #bodyAllowance: number
  #metadataAllowance: number

  constructor({ maxBodySize, maxHeaderSize }: Limits) {
    this.#bodyAllowance = maxBodySize
    this.#metadataAllowance = maxHeaderSize
  }

  get done(): boolean {
    return this.#expecting === 'nothing'
  }

  decode(buffer: Buffer, from: number, to: number, found: Buffer[]): number {
    let offset = from
    while (offset < to && !this.done) {
      const data = this.#expecting
      if (data instanceof LengthDecoder) {
        offset = data.decode(buffer, offset, to, found)
        if (data.done) this.#expecting = 'end of chunk'
      } else offset = this.#readLine(buffer, offset, to)
    }
    return offset
  }

  #readLine(buffer: Buffer, from: number, to: number): number {
    let stop = from
    while (stop < to && buffer[stop++] !== LF);
    this.#line += buffer.toString('latin1', from, stop)
    if (this.#line.length > (this.#expecting === 'end of chunk' ? 2 : LONGEST_LINE)) throw malformed()
    if (buffer[stop - 1] === LF) {
      this.#takeLine(this.#line)
      this.#line = ''
    }
    return stop
  }

  #takeLine(line: string): void {
    if (this.#expecting === 'size') {
      const [, digits, extensions = ''] = SIZE_LINE.exec(line) ?? []
      if (digits === undefined) throw malformed()
      const size = Number.parseInt(digits, 16)
      this.#bodyAllowance -= size
      this.#metadataAllowance -= extensions.length
      this.#expecting = size === 0 ? 'trailer' : new LengthDecoder(size)
    } else if (line === '\r\n') {
      this.#expecting = this.#expecting === 'trailer' ? 'nothing' : 'size'
    } else if (this.#expecting === 'trailer' && TRAILER_LINE.test(line) && !FRAMING_FIELD.test(line)) {
      this.#metadataAllowance -= line.length
    } else throw malformed()

    if (this.#bodyAllowance < 0) throw new Failure('body-too-large')
    if (this.#metadataAllowance < 0) throw new Failure('head-too-large', 'chunk extensions and trailers are too large')
  }
}

function malformed(): Failure {
  return new Failure('bad-request', 'malformed chunk framing')
}
