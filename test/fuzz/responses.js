import fc from 'fast-check'
import { bytesFrom, inAnyCase, joined, mostly, pick } from './arbitraries.js'

// Responses as sloppy backends write them, each with what it means.

const end = mostly(pick('\r\n'), pick('\n'), 6)
const blank = mostly(pick(''), pick(' ', '\t', '  '), 6)
const colon = joined(blank, ':', mostly(pick(' '), blank, 4))
const lineOf = (name, value) => joined(name, colon, value, blank, end)

const field = fc
  .tuple(
    pick('X-A', 'cache-control', 'Set-Cookie', 'Content-Type'),
    fc.array(pick('a', 'b=1', '"', ':', '\xe9'), { maxLength: 3 }),
  )
  .chain(([name, words]) =>
    fc.record({
      text: lineOf(
        name,
        mostly(pick(' '), joined(end, pick(' ', '\t ')), 4).map((gap) => words.join(gap)),
      ),
      meaning: pick([name, words.join(' ')]),
    }),
  )

const content = bytesFrom('ab0\n :\xff', 20)
const sizeLine = (size) =>
  joined(
    inAnyCase(pick(size.toString(16), `0${size.toString(16)}`)),
    blank,
    mostly(pick(''), pick(';a', '; a=b'), 4),
    end,
  )

const withLength = content.chain((body) => {
  const line = lineOf(inAnyCase(pick('Content-Length')), String(body.length))
  const repeated = fc.oneof(joined(line, line), lineOf('Content-Length', `${body.length}, ${body.length}`))
  return fc.record({ framing: mostly(line, repeated, 4), wire: pick(body), body: pick(body) })
})
const inChunks = fc.array(content.filter(Boolean), { maxLength: 3 }).chain((chunks) =>
  fc.record({
    framing: lineOf(inAnyCase(pick('Transfer-Encoding')), inAnyCase(pick('chunked'))),
    wire: joined(
      ...chunks.map((chunk) => joined(sizeLine(chunk.length), chunk, end)),
      sizeLine(0),
      mostly(pick(''), lineOf('X-T', '1'), 4),
      end,
    ),
    body: pick(chunks.join('')),
  }),
)
const untilClose = content.map((body) => ({ framing: '', wire: body, body }))

const interim = mostly(pick(''), joined(pick('HTTP/1.1 100 Continue', 'HTTP/1.1 103 Early Hints'), end, end), 4)

export const responses = fc
  .record({
    method: mostly(pick('GET'), pick('HEAD')),
    status: mostly(pick(200), pick(204, 304, 404, 599), 4),
    start: joined(interim, mostly(pick('HTTP/1.1 '), pick('HTTP/1.0 ', 'http/1.1  '))),
    reason: joined(pick(' OK', ' OK', '', ' '), end),
    fields: fc.array(field, { maxLength: 3 }),
    rest: fc.oneof(withLength, inChunks, untilClose),
    last: end,
  })
  .map(({ method, status, start, reason, fields, rest, last }) => {
    const hasBody = method === 'GET' && status !== 204 && status !== 304
    const head = start + status + reason + fields.map(({ text }) => text).join('') + rest.framing + last
    const text = head + (hasBody ? rest.wire : '')
    const meaning = { status, fields: fields.map(({ meaning }) => meaning), body: hasBody ? rest.body : '' }
    return { text, method, written: { text, meaning } }
  })
