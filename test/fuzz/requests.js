import { METHODS } from 'node:http'
import fc from 'fast-check'
import { bytesFrom, inAnyCase, joined, listOf, mostly, pick } from './arbitraries.js'

// Requests that are valid or nearly so, as latin1.

const payload = fc.oneof(bytesFrom('ab\r\n0:; ', 12), pick('GET /smuggled HTTP/1.1\r\nHost: x\r\n\r\n', '0\r\n\r\n'))
const lineEnd = fc.oneof(
  { arbitrary: pick('\r\n'), weight: 100 },
  { arbitrary: pick('\n', '\r', '\r\r\n', ' \r\n'), weight: 1 },
)
const blank = mostly(pick('', ' '), pick('\t', '  ', ' \t', '\x0b', '\xa0'))

const field = (name, value) =>
  fc
    .tuple(name, blank, value, mostly(pick(''), blank), lineEnd)
    .map(([n, before, v, after, end]) => `${n}:${before}${v}${after}${end}`)

const ordinaryField = field(
  mostly(
    pick('X-A', 'accept', 'Content-Lengths', 'Transfer_Encoding'),
    pick('Connection', 'Content-Length', 'Transfer-Encoding', ' X', 'X ', ''),
  ),
  mostly(bytesFrom('a1 ,"\t\xe9:', 8), pick('close', 'keep-alive', 'chunked', '0', '\0', '\x7f')),
)

const option = mostly(
  pick('keep-alive', 'keep-alive', 'close', 'upgrade', 'x'),
  pick('"keep-alive"', '"close"', '', '"'),
  4,
)
const meaningfulField = fc.oneof(
  field(
    mostly(pick('Connection'), pick('Proxy-Connection'), 4),
    listOf(inAnyCase(option), pick(',', ', ', ' ,\t', ' '), 3),
  ),
  field(pick('Expect'), mostly(inAnyCase(pick('100-continue')), pick('', '200-ok'))),
  field(pick('Upgrade', 'TE', 'Trailer', 'Keep-Alive'), pick('websocket', 'h2c', 'chunked', 'Content-Length', '')),
)
const anyField = mostly(ordinaryField, meaningfulField, 2)

const extension = mostly(pick('', '', ';a', ';a=b', ';a="b;\\"c"'), bytesFrom(';= "a\\\t\xe9', 5), 24)
const size = (data) =>
  mostly(inAnyCase(pick(data.length.toString(16))), pick('f'.repeat(16), `1${'0'.repeat(16)}`, '-1', '0x1', ''), 60)
const zeros = mostly(pick('', '', '000'), pick('0'.repeat(14), '0'.repeat(15), '0'.repeat(16)), 30)
const chunk = payload.filter(Boolean).chain((data) => joined(zeros, size(data), extension, lineEnd, data, lineEnd))
const several = (part, maxLength) => fc.array(part, { maxLength }).map((parts) => parts.join(''))

export const chunkedBody = joined(
  several(chunk, 3),
  zeros,
  '0',
  extension,
  lineEnd,
  several(mostly(ordinaryField, meaningfulField), 2),
  lineEnd,
)

const framedBody = fc.oneof(
  fc.constant(['', '']),
  payload.chain((data) => {
    const length = mostly(
      pick(`${data.length}`, `0${data.length}`),
      pick(`+${data.length}`, `${data.length},${data.length}`, '0x1'),
    )
    return fc.tuple(field(pick('Content-Length', 'content-LENGTH'), length), fc.constant(data))
  }),
  fc.tuple(
    field(
      pick('Transfer-Encoding'),
      mostly(pick('chunked', 'CHUNKED'), pick('chunked,', 'identity', 'x, chunked', '"chunked"')),
    ),
    chunkedBody,
  ),
)

const target = mostly(
  bytesFrom('a/?%.=&|{"\\^#\x85\xa0\xe9', 6).map((rest) => `/${rest}`),
  pick(
    '*',
    'http://h/a',
    'HTTP://h?a',
    'http://[::1]:1',
    'http://h_a~/',
    'http://h/\xe9#a',
    'http://h#a',
    'http://\xe9/',
    '#a',
    ' /a',
    '/a  ',
    '/\x7f',
    '/a#b c',
    '/a b',
    '/\t',
    'a',
  ),
)

const message = fc
  .tuple(
    mostly(pick(''), pick('\r\n', '\r\n\r\n', '\r\n'.repeat(9), '\r\n'.repeat(10), ' ')),
    mostly(pick('GET', 'POST', 'PUT', 'HEAD', 'OPTIONS', 'DELETE'), pick(...METHODS, 'PRI', 'get')),
    target,
    mostly(pick('1.1', '1.1', '1.1', '1.0'), pick('0.9', '1.2', '2.0', '1.10'), 30),
    lineEnd,
    several(anyField, 3),
    framedBody,
    lineEnd,
  )
  .map(([lead, method, path, version, first, fields, [framing, body], last]) => {
    return `${lead}${method} ${path} HTTP/${version}${first}Host: h\r\n${fields}${framing}${last}${body}`
  })

export const pipeline = listOf(message, pick(''), 3)
