import { Failure } from '../http/failure.ts'
import { Fields } from '../http/fields.ts'
import { connectionOptions } from '../http/hop-by-hop.ts'
import type { Scheme } from '../http/message.ts'
import { headOf } from '../http/selection.ts'
import { canonicalHost, parseAbsolute } from '../http/url.ts'
import type { RequestHead } from './head-parser.ts'

// What a well-formed head means. Each function throws a Failure where the meaning is in doubt.

// The grammar allows it, but parsers differ on whether a tab belongs to the value.
const TAB_IN_FRAMING = /^(?:content-length|transfer-encoding):[^\t\r]*\t/im

/** The size of the body, or undefined if it is chunked (RFC 9112 §6.3). */
export function bodyLength({ fields, version }: RequestHead, maxBodySize: number): number | undefined {
  const coding = fields.get('transfer-encoding')
  if (coding === undefined && !fields.has('content-length')) return 0
  if (TAB_IN_FRAMING.test(fields.toString())) throw new Failure('bad-request', 'a tab in a framing field')
  if (coding === undefined) return declaredLength(fields, maxBodySize)
  if (fields.has('content-length')) throw new Failure('bad-request', 'both Content-Length and Transfer-Encoding')
  if (version === '1.0') throw new Failure('bad-request', 'Transfer-Encoding on HTTP/1.0')
  if (coding.toLowerCase() !== 'chunked') throw new Failure('not-implemented', 'a transfer coding other than chunked')
  return undefined
}

export function declaredLength(fields: Fields, maxBodySize: number): number | undefined {
  const length = fields.get('content-length')
  if (length === undefined) return undefined
  if (!/^\d+$/.test(length)) throw new Failure('bad-request', 'invalid or repeated Content-Length')
  if (Number(length) > maxBodySize) throw new Failure('body-too-large')
  return Number(length)
}

/** Which resource is meant (RFC 9112 §3.2). The host is undefined for HTTP/1.0 without one. */
export function resource(head: RequestHead, scheme: Scheme): { host: string | undefined; target: string } {
  const { method, target, version, fields } = head
  if (method === 'CONNECT') throw new Failure('not-implemented', 'CONNECT')
  const written = fields.get('host')
  // Two Host lines come joined by a comma, which no host contains.
  const host = written === undefined ? undefined : canonicalHost(written, scheme)
  if (host === undefined && (written !== undefined || version === '1.1')) {
    throw new Failure('bad-request', 'missing, repeated or invalid Host')
  }
  if (target.startsWith('/') || (target === '*' && method === 'OPTIONS')) return { host, target }
  const absolute = parseAbsolute(target)
  if (!absolute) throw new Failure('bad-request', 'invalid request target')
  return absolute
}

export const CONTINUE = headOf(100, Fields.of([]), undefined)

export function expectsContinue({ fields, version }: RequestHead): boolean {
  const expectation = fields.get('expect')
  // RFC 9110 §10.1.1: an HTTP/1.0 client cannot read a 100.
  if (expectation === undefined || version === '1.0') return false
  if (expectation.toLowerCase() !== '100-continue') throw new Failure('expectation-failed')
  return true
}

/** RFC 9112 §9.3 */
export function isPersistent({ fields, version }: RequestHead): boolean {
  const options = connectionOptions(fields)
  return !options.includes('close') && (version === '1.1' || options.includes('keep-alive'))
}
