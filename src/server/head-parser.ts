import type { Limits } from '../config/settings.ts'
import { Failure } from '../http/failure.ts'
import { Fields } from '../http/fields.ts'
import { CLEAN_TARGET, FIELD_LINE, TARGET, TOKEN } from '../http/grammar.ts'
import { trimmed } from '../http/text.ts'
import { cleanTarget } from '../http/url.ts'

export interface RequestHead {
  readonly method: string
  /** As the client wrote it, after `cleanTarget`. */
  readonly target: string
  readonly version: '1.0' | '1.1'
  readonly fields: Fields
}

const VERSION = 'HTTP/\\d\\.\\d\\r\\n'
const FIELDS = `(?:${FIELD_LINE})*\\r\\n$`
/** Nearly every head is such a one, and its target needs no second look. */
const CLEAN_HEAD = new RegExp(`^${TOKEN} ${CLEAN_TARGET} ${VERSION}${FIELDS}`)
const REQUEST_LINE = new RegExp(`^${TOKEN} +${TARGET} +${VERSION}`)
const HEAD = new RegExp(REQUEST_LINE.source + FIELDS)
const PLAUSIBLE_START = new RegExp(`^(?:${TOKEN}|\\r|$)`)
const BARE_LF = /(?<!\r)\n/g

/** How much is decoded at a time, so that a long pipeline or body behind the head is not decoded with it. */
const WINDOW = 4096
/** Room in the request line for the method and version. */
const LINE_ALLOWANCE = 64
/** RFC 9112 §2.2: empty lines before a request are ignored. Two of them look like a whole head. */
const EMPTY_HEAD = '\r\n\r\n'
const MOST_EMPTY_HEADS = 4

/**
 * Collects and checks request heads (RFC 9112 §2–§5). It throws a Failure for anything outside the grammar or the
 * limits, and its verdict does not depend on how the bytes were split.
 */
export class HeadParser {
  /** Where the head that `read` last returned ends in the buffer. */
  offset = 0
  readonly #limits: Limits
  #seen = ''
  /** The last three characters of `#seen`, which is never searched again. */
  #tail = ''
  #emptyHeads = 0

  constructor(limits: Limits) {
    this.#limits = limits
  }

  /** Returns a head once it is complete. Otherwise it has taken all the bytes. */
  read(buffer: Buffer, from: number, to: number): RequestHead | undefined {
    const most = this.#limits.maxUrlSize + this.#limits.maxHeaderSize + LINE_ALLOWANCE
    for (let start = from; start < to; ) {
      const stop = Math.min(to, start + WINDOW, start + most - this.#seen.length)
      const fresh = buffer.toString('latin1', start, stop)
      const window = this.#tail + fresh
      const blankLine = window.indexOf('\r\n\r\n')
      if (blankLine >= 0) {
        const taken = blankLine + 4 - this.#tail.length
        const text = this.#seen + fresh.slice(0, taken)
        this.offset = start + taken
        this.#seen = this.#tail = ''
        if (text === EMPTY_HEAD && ++this.#emptyHeads <= MOST_EMPTY_HEADS) {
          start = this.offset
          continue
        }
        this.#emptyHeads = 0
        return this.#parse(text.startsWith('\r\n') ? text.slice(2) : text)
      }
      // Neither of these will become a request, so the client need not wait for a timeout.
      if (hasBareLf(window, this.#tail.length) || (this.#seen === '' && !PLAUSIBLE_START.test(fresh))) {
        throw new Failure('bad-request', 'not HTTP, or a line ends without CR')
      }
      this.#seen += fresh
      this.#tail = window.slice(-3)
      if (this.#seen.length >= most) throw this.#oversized(this.#seen)
      start = stop
    }
    return undefined
  }

  /** Whether more than empty lines has arrived of the next request. */
  get begun(): boolean {
    return !EMPTY_HEAD.startsWith(this.#seen)
  }

  #parse(text: string): RequestHead {
    const clean = CLEAN_HEAD.test(text)
    if (!clean && !HEAD.test(text)) {
      throw new Failure('bad-request', REQUEST_LINE.test(text) ? 'malformed header field' : 'malformed request line')
    }
    const methodEnd = text.indexOf(' ')
    const lineEnd = text.indexOf('\r', methodEnd)
    const written = text.slice(methodEnd + 1, lineEnd - ' HTTP/1.1'.length)
    const target = clean ? written : cleanTarget(trimmed(written))
    const version = text.slice(lineEnd - 3, lineEnd)
    const fields = Fields.fromText(text.slice(lineEnd + 2, -2))
    const { maxUrlSize, maxHeaderSize, maxHeaders } = this.#limits
    if (written.length > maxUrlSize || target.length > maxUrlSize) throw new Failure('url-too-long')
    if (text.length - lineEnd - 4 > maxHeaderSize || fields.count > maxHeaders) {
      throw new Failure('head-too-large')
    }
    if (version !== '1.1' && version !== '1.0') throw new Failure('bad-version')
    return { method: text.slice(0, methodEnd), target, version, fields }
  }

  #oversized(text: string): Failure {
    const lineEnd = text.indexOf('\r\n', 2)
    const longLine = lineEnd < 0 || lineEnd > this.#limits.maxUrlSize + LINE_ALLOWANCE
    return new Failure(longLine ? 'url-too-long' : 'head-too-large')
  }
}

function hasBareLf(text: string, from: number): boolean {
  BARE_LF.lastIndex = from
  return BARE_LF.test(text)
}
