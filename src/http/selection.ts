import type { Span } from './body.ts'
import { isNotModified, rangeApplies } from './conditional.ts'
import type { Fields } from './fields.ts'
import { type ResponseHead, statusAllowsBody } from './message.ts'
import { STATUS_CODES } from './node-http.ts'
import { parseRange } from './range.ts'

/** What one request gets of a full response. */
export interface Selection {
  readonly head: ResponseHead
  readonly body: 'whole' | 'none' | Span
}

/** The request fields that `select` answers, so that a fetch of the full response must leave them out. */
export const SELECTING_FIELDS: ReadonlySet<string> = new Set([
  'if-none-match',
  'if-modified-since',
  'range',
  'if-range',
])

// RFC 9110 §15.4.5: a 304 carries no description of the body that it leaves out.
const ABOUT_THE_BODY = new Set([
  'content-type',
  'content-encoding',
  'content-language',
  'content-range',
  'content-digest',
  'content-md5',
])
export const ABOUT_THE_WHOLE: ReadonlySet<string> = new Set(['content-range', 'content-digest', 'content-md5'])
// Without the lifetime, no cache further down will keep a 416 as the answer for this URL.
const KEPT_ON_416 = new Set([
  'date',
  'etag',
  'last-modified',
  'set-cookie',
  'cache-status',
  'access-control-allow-origin',
])

/** Applies the request's method, conditions and range to a full response (RFC 9110 §13.2.2). */
export function select(method: string, request: Fields, full: ResponseHead, now: number): Selection {
  const { status, fields, length } = full
  if (status >= 200 && status < 300 && isNotModified(request, fields, now)) {
    return { head: headOf(304, fields.without(ABOUT_THE_BODY), undefined), body: 'none' }
  }
  if (method === 'HEAD' || !statusAllowsBody(status)) return { head: full, body: 'none' }

  const wanted = rangeOf(request, full, now)
  const span = wanted === undefined || length === undefined ? undefined : parseRange(wanted, length)
  if (span === undefined) return { head: full, body: 'whole' }
  if (span === 'unsatisfiable') {
    const kept = fields.map((name, value) => (KEPT_ON_416.has(name) ? value : undefined))
    return { head: headOf(416, kept.with('Content-Range', `bytes */${length}`), 0), body: 'none' }
  }
  return partialOf(full, span)
}

/** The request's Range field, if it applies to this response. */
export function rangeOf(request: Fields, { status, fields }: ResponseHead, now: number): string | undefined {
  const wanted = request.get('range')
  return wanted !== undefined && status === 200 && rangeApplies(request, fields, now) ? wanted : undefined
}

/** RFC 9110 §14.4: an asterisk stands for a size that is not known. */
export function partialOf({ fields, length }: ResponseHead, span: Span): Selection {
  const range = `bytes ${span.start}-${span.end - 1}/${length ?? '*'}`
  const partial = fields.without(ABOUT_THE_WHOLE).with('Content-Range', range)
  return { head: headOf(206, partial, span.end - span.start), body: span }
}

export function headOf(status: number, fields: Fields, length: number | undefined): ResponseHead {
  return { status, statusText: STATUS_CODES[status] ?? '', fields, length }
}
