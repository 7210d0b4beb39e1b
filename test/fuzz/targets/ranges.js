import fc from 'fast-check'
import { sliceParts } from '../../../dist/src/http/body.js'
import { Fields } from '../../../dist/src/http/fields.js'
import { headOf, select } from '../../../dist/src/http/selection.js'
import { agree } from '../agree.js'
import { inAnyCase, joined, listOf, mostly, pick } from '../arbitraries.js'
import { readDate } from '../references/date.js'

// The text holds the values of these fields, a line each. An empty line leaves its field out.
const NAMES = ['Range', 'If-Range', 'If-None-Match', 'If-Modified-Since']

const [EARLIER, MODIFIED, SENT] = [0, 1, 2].map((second) => `Thu, 01 Jan 2026 00:00:0${second} GMT`)
const ETAGS = ['"a"', 'W/"a"', '"a,b"', '"\\"', '""']
const BODY = Buffer.from(Array.from({ length: 40 }, (_, index) => index))

const nearPowerOfTwo = fc
  .tuple(pick(31n, 32n, 53n, 64n), fc.bigInt(-2n, 2n))
  .map(([power, step]) => String(2n ** power + step))
const position = fc.oneof(
  { arbitrary: fc.nat(BODY.length + 2).map(String), weight: 6 },
  { arbitrary: nearPowerOfTwo, weight: 2 },
  { arbitrary: pick('00', '007', '9'.repeat(400), '+1', '1e1', '0x1', '1.0'), weight: 1 },
)
const spec = fc.oneof(joined(position, '-', position), joined(position, '-'), joined('-', position))
const range = joined(
  mostly(inAnyCase(pick('bytes=')), pick('bytes =', 'items=', '')),
  mostly(spec, listOf(spec, pick(',', ', '), 3)),
)
const rarely = (value) => mostly(pick(''), value, 4)
const [etag, date] = [pick(...ETAGS), pick(EARLIER, MODIFIED, SENT)]

export const inputs = fc.record({
  text: joined(
    range,
    '\n',
    rarely(fc.oneof(etag, date)),
    '\n',
    rarely(mostly(listOf(etag, pick(',', ', '), 3), pick('*'))),
    '\n',
    rarely(date),
  ),
  size: mostly(fc.nat(BODY.length), pick(2 ** 31, 2 ** 32 + 1, Number.MAX_SAFE_INTEGER), 5),
  etag,
  sent: pick(SENT, SENT, MODIFIED),
})

export const mutants = 2
export const words = [...'0123456789-,=" *\\', 'W/', '"a"', '"a",', '0-1,', 'bytes=']

export function parse({ text, size, etag, sent }) {
  const lines = text.split('\n')
  const request = Fields.of(NAMES.flatMap((name, index) => (lines[index] ? [name, lines[index]] : [])))
  const full = headOf(200, Fields.of(['ETag', etag, 'Last-Modified', MODIFIED, 'Date', sent]), size)
  return select('GET', request, full, Date.UTC(2026, 6))
}

export function check(input) {
  const { head, body } = parse(input)
  const { text, size } = input
  const [range, ifRange, noneMatch, since] = text.split('\n')
  const unchanged = noneMatch ? listsTag(noneMatch, input.etag) : timeOf(since) >= timeOf(MODIFIED)
  if (unchanged !== undefined) agree('304 is for a client that has the response', head.status === 304, unchanged)
  if (head.status === 304) return false
  if (head.status === 206)
    agree('a span lies in the body', 0 <= body.start && body.start < body.end && body.end <= size, true)

  const expected = !ifRange || isStrongMatch(ifRange, input) ? answerTo(range, BigInt(size)) : wholeOf(size)
  const found = { status: head.status, length: head.length, range: head.fields.get('content-range'), body }
  agree('a range reads as in the reference', found, expected)
  if (head.status !== 206) return head.status === 416
  if (size <= BODY.length) {
    const parts = [0, 7, 8].map((start, index, starts) => BODY.subarray(0, size).subarray(start, starts[index + 1]))
    agree('a span has its own bytes', Buffer.concat(sliceParts(parts, body)), BODY.subarray(body.start, body.end))
  }
  return true
}

const timeOf = (text = '') => readDate(text, 2026)

/** RFC 9110 §13.1.2. Undefined if the list is malformed, for which it has no answer. */
function listsTag(list, etag) {
  if (list === '*') return true
  const pieces = list.split('"')
  const between = pieces.filter((_, index) => index % 2 === 0).join('"')
  if (pieces.length % 2 === 0 || !/^(?:W\/)?"(?: *, *(?:W\/)?")*$/.test(between)) return undefined
  return pieces.some((tag, index) => index % 2 === 1 && tag === etag.split('"')[1])
}

/** RFC 9110 §13.1.5 */
const isStrongMatch = (validator, { etag, sent }) =>
  (validator === etag && !etag.startsWith('W/')) || (timeOf(validator) === timeOf(MODIFIED) && sent !== MODIFIED)

const wholeOf = (size) => ({ status: 200, length: Number(size), range: undefined, body: 'whole' })

/** RFC 9110 §14.1.2, in exact arithmetic. Larder ignores all but a single range of bytes. */
function answerTo(range, size) {
  const ends = range.slice('bytes='.length).split('-')
  const isNumeric =
    ends.length === 2 && ends.join('') !== '' && [...ends.join('')].every((char) => char >= '0' && char <= '9')
  if (!range.toLowerCase().startsWith('bytes=') || !isNumeric) return wholeOf(size)
  const [from, to] = ends.map((digits) => (digits === '' ? undefined : BigInt(digits)))
  if (to < from || (from === undefined && to > 0n && size === 0n)) return wholeOf(size)
  const first = from ?? (to > size ? 0n : size - to)
  const last = from !== undefined && to < size ? to : size - 1n
  if (first > last) return { status: 416, length: 0, range: `bytes */${size}`, body: 'none' }
  const body = { start: Number(first), end: Number(last + 1n) }
  return { status: 206, length: Number(last - first + 1n), range: `bytes ${first}-${last}/${size}`, body }
}
