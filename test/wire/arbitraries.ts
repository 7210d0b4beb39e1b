import fc from 'fast-check'

const pick = fc.constantFrom
const mostly = (usual, rare) => fc.oneof({ arbitrary: usual, weight: 12 }, { arbitrary: rare, weight: 1 })
const bytesFrom = (alphabet, maxLength) => fc.string({ unit: pick(...alphabet), maxLength })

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

const extension = mostly(pick('', '', ';a', ';a=b', ';a="b;\\"c"'), bytesFrom(';= "a\\\t\xe9', 5))
const chunk = fc
  .tuple(payload.filter(Boolean), pick('', '', '000'), extension, lineEnd, lineEnd)
  .map(([data, zeros, ext, first, second]) => `${zeros}${data.length.toString(16)}${ext}${first}${data}${second}`)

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
    fc
      .tuple(fc.array(chunk, { maxLength: 3 }), extension, fc.array(ordinaryField, { maxLength: 1 }), lineEnd)
      .map(([chunks, ext, trailers, end]) => `${chunks.join('')}0${ext}\r\n${trailers.join('')}${end}`),
  ),
)

const target = mostly(
  bytesFrom('a/?%.=&|{"\\^', 6).map((rest) => `/${rest}`),
  pick(
    '*',
    'http://h/a',
    'HTTP://h?a',
    'http://[::1]:1',
    'http://h_a~/',
    '/\xe9',
    '/?\xe9',
    '/a#b',
    '/a b',
    '/\t',
    'a',
  ),
)

const message = fc
  .tuple(
    mostly(pick(''), pick('\r\n', '\r\n\r\n', ' ')),
    pick('GET', 'POST', 'PUT', 'HEAD', 'OPTIONS', 'DELETE'),
    target,
    mostly(pick('1.1'), pick('1.0', '1.0', '1.2', '2.0', '1.10')),
    lineEnd,
    fc.array(ordinaryField, { maxLength: 3 }),
    framedBody,
    lineEnd,
  )
  .map(([lead, method, path, version, first, fields, [framing, body], last]) => {
    return `${lead}${method} ${path} HTTP/${version}${first}Host: h\r\n${fields.join('')}${framing}${last}${body}`
  })

const edit = fc.tuple(fc.nat(), pick(0, 1), bytesFrom('\r\n :;0a\0\xff\t', 1))

/** A pipeline of requests that are valid or nearly so, as latin1. */
export const requestStream = fc
  .tuple(fc.array(message, { minLength: 1, maxLength: 3 }), fc.option(edit, { freq: 2 }))
  .map(([messages, change]) => {
    const text = messages.join('')
    if (!change) return text
    const at = change[0] % text.length
    return text.slice(0, at) + change[2] + text.slice(at + change[1])
  })
