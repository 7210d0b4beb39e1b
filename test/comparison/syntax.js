const chunked = (body, fields = 'Transfer-Encoding: chunked') => `${fields}\r\n\r\n${body}`
const CHUNKS = '5\r\nhello\r\n0\r\n\r\n'
const ODD_BYTES = ['\0', '\x01', '\b', '\t', '\v', '\f', '\r', '\x1b', '\x7f', '\x80', '\xa0', '\xc3\xa9', '\xff']

const statuses = [
  ...['200', '200 ', '200  OK', '200\tOK', '200OK', '200 OK ', ' 200 OK', '\t200 OK', '200 200 OK', '200.1 OK'],
  ...['20 OK', '2000 OK', '0200 OK', '+200 OK', '2 0 0 OK', 'OK', '', '000 None', '099 Low', '600 High', '999 High'],
  ...ODD_BYTES.map((byte) => `200 O${byte}K`),
  ...[201, 202, 203, 204, 205, 206, 226, 299, 300, 301, 302, 303, 304, 307, 308].map((code) => `${code} Status`),
  ...[400, 401, 403, 404, 405, 407, 410, 412, 414, 416, 421, 429, 451, 499].map((code) => `${code} Status`),
  ...[500, 501, 502, 503, 504, 599].map((code) => `${code} Status`),
]
const versions = [
  ...['HTTP/1.0', 'HTTP/1.2', 'HTTP/1.10', 'HTTP/01.1', 'HTTP/0.9', 'HTTP/2', 'HTTP/2.0', 'HTTP/3.0', 'HTTP/1'],
  ...['http/1.1', 'Http/1.1', 'HTTP /1.1', 'HTTP', 'ICY', 'RTSP/1.0', ' HTTP/1.1', '\xef\xbb\xbfHTTP/1.1'],
]

const fields = [
  ...[':a', ':  a', ':\ta', ': a ', ': a\t', ':', ': ', ' : a', '\t: a', '  :a', ':: a', ': a:b', '', ' a', '=a'],
  ...[': a\r\n b', ': a\r\n\tb', ':\r\n a', ': a\r\n b\r\n c', ': a\r\n ', ': a\r\n X-B: b', ': a\n b', '\r\n : a'],
  ...[': a\r\nX-Odd: b', ': a\r\nx-odd: a', ': "a', ': a\nb', ': a\rX-B: b', `: ${'a'.repeat(3000)}`],
  ...ODD_BYTES.flatMap((byte) => [`: a${byte}b`, `: a${byte}`, `: ${byte}a`, `${byte}: a`]),
].map((rest) => `X-Odd${rest}`)
const names = [...' _.!#$%&\'*+^`|~"(),/;<=>?@[\\]{}'].map((char) => `X${char}Name: a`)
const otherLines = [
  ...[' X-Odd: a', '\tX-Odd: a', ': a', ':status: 200', ' ', '\t', '1: a', '__proto__: a', 'constructor: a'],
  ...['HTTP/1.1 200 OK', 'Status: 404 Not Found', 'Warning: PHP Notice in /a.php', '<br />'],
  ...['close', 'keep-alive', 'Keep-Alive, close', '', ',', 'a b', '"close"', 'upgrade'].map(
    (to) => `Connection: ${to}`,
  ),
  ...['timeout=0', 'timeout=x', ''].map((value) => `Keep-Alive: ${value}`),
  ...['Connection: X-Odd\r\nX-Odd: a', 'Connection: Content-Length', 'Connection: Cache-Control'],
  ...['Upgrade: h2,h2c\r\nConnection: Upgrade', 'Proxy-Connection: close', 'Trailer: X-T', 'TE: trailers'],
  ...['Content-Type: text/html\r\nContent-Type: text/plain', 'Content-Type:', 'Content-Range: bytes 0-4/5'],
  ...['Content-Encoding: identity', 'Content-Encoding: none', 'Content-Encoding:', 'Content-Encoding: UTF-8'],
  ...['Location: /a b', 'Location: /\xc3\xa9', 'Location: http://[', 'Location:', 'Location: /a\r\nLocation: /b'],
  'Content-Disposition: attachment; filename="\xc3\xa9\xff.txt"',
  Array.from({ length: 40 }, (_, index) => `X-${index}: a`).join('\r\n'),
]

const lengths = [
  ...[':5', ':  5', ':\t5', ': 5 ', ': 5\t', ' : 5', '\t: 5', ':\r\n 5', ': 5\r\n ', ': 05', `: ${'0'.repeat(30)}5`],
  ...[': +5', ': -5', ': -1', ': 5.0', ': 0x5', ': 5e0', ': 5;', ': 5 5', ': 5 bytes', ': "5"', ': five', ':', ': 5\0'],
  ...[': 5, 5', ': 5,5', ': 5,', ': ,5', ': 5, 05', ': 5, 4', ': 0', ': 4', ': 6', `: ${2 ** 32 + 5}`],
  ...[': 18446744073709551621', ': 5\v'],
  ...['5', '05', '4', '6', '', 'x'].map((second) => `: 5\r\nContent-Length: ${second}`),
].map((rest) => `Content-Length${rest}\r\n\r\nhello`)

const codings = [
  ...[':chunked', ': Chunked', ': CHUNKED', ':\tchunked', ': chunked ', ': chunked\t', ' : chunked', ':\r\n chunked'],
  ...[': chunked,', ': ,chunked', ': chunked, chunked', ': chunked;a=b', ': "chunked"', ': xchunked', ': \vchunked'],
  ...[': identity, chunked', ': chunked, identity', ': gzip, chunked', ': chunked, gzip', ': identity', ':'],
  ...['chunked', 'identity', ''].map((second) => `: chunked\r\nTransfer-Encoding: ${second}`),
  ...['5', '15', '0', '99', 'x'].map((length) => `: chunked\r\nContent-Length: ${length}`),
].map((rest) => chunked(CHUNKS, `Transfer-Encoding${rest}`))

const chunkLines = [
  ...[
    '5',
    '05',
    `${'0'.repeat(20)}5`,
    '5 ',
    '5\t',
    '5   ',
    ' 5',
    '\t5',
    '+5',
    '-5',
    '0x5',
    '5.0',
    '5 5',
    '5x',
    '',
    '4',
  ],
  ...['6', '5;', '5;a', '5;a=b', '5; a=b', '5 ;a=b', '5;a = b', '5;a="b c"', '5;a="b', '5;a=b;c=d', '5;;', '5;a=\xff'],
  ...['5;a=\0', '5;a\rb', '5;a="\n"', `5;a=${'b'.repeat(300)}`, '5\r', '\r\n5', '10000000000000005'],
].map((line) => chunked(`${line}\r\nhello\r\n0\r\n\r\n`))

const chunkEnds = [
  ...['5\nhello\n0\n\n', '5\nhello\r\n0\r\n\r\n', '5\r\nhello\n0\r\n\r\n', '5\r\nhello0\r\n\r\n', '5\rhello\r0\r\r'],
  ...['5\r\nhello \r\n0\r\n\r\n', '5\r\nhello\r\n\r\n0\r\n\r\n', '2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n', '0\r\n\r\n'],
  ...['A\r\nhellohello\r\na\r\nhellohello\r\n0\r\n\r\n', '', '5', '5\r\nhel', '5\r\nhello', 'hello'],
  ...[
    ...['', '0', '0\r\n', '0\r\n\r', '0\n\n', '0\r\n\n', '0\n\r\n', '000\r\n\r\n', '0 \r\n\r\n', '0;a=b\r\n\r\n'],
    ...['X-T: a', 'X-T : a', 'X-T: a\r\n b', 'X-T', 'X T: a', 'X-T: \0', 'X-T: \xff', 'X-T:', ' ', 'X-T: a\nX-U: b']
      .concat('Content-Length: 9', 'Transfer-Encoding: chunked', 'Cache-Control: no-store', 'Set-Cookie: a=b')
      .map((trailer) => `0\r\n${trailer}\r\n\r\n`),
    '0\r\nX-T: a\r\n',
  ].map((end) => `5\r\nhello\r\n${end}`),
].map((body) => chunked(body))

const otherFramings = [
  ...['\r\nhello', '\r\n', '', 'Content-Length: 5', 'Content-Length: 5\r\n', 'Content-Length: 5\r\nhello'],
  ...['Content-Length: 0\r\n\r\n', 'Content-Length: 5\r\n\r\n', 'Content-Length: 5\r\n\r\n\r\nhello'],
  ...['content-length: 5\r\n\r\nhello', 'Content_Length: 4\r\n\r\nhello', 'Connection: close\r\n\r\nhello'],
  ...['Transfer-Encoding: identity', 'Transfer-Encoding: identity\r\nContent-Length: 5', 'Transfer-Encoding: binary']
    .concat('Transfer-Encoding:\r\nContent-Length: 5')
    .map((lines) => `${lines}\r\n\r\nhello`),
  chunked(CHUNKS, 'Content-Length: 5\r\nTransfer-Encoding: chunked'),
  chunked('5\r\nhello\r\n0\r\nX-T: a\r\n\r\n', 'Transfer-Encoding: chunked\r\nTrailer: X-T'),
]

const interim = (status, lines = '') => `HTTP/1.1 ${status}\r\n${lines}\r\n`

/** Nearly valid spellings of the parts of a message. */
export const SYNTAX = {
  interim: [
    ...['100 Continue', '100', '101 Switching Protocols', '102 Processing', '103 Early Hints', '199 Other'].map(
      (status) => interim(status),
    ),
    ...['Content-Length: 0', 'Content-Length: 5', 'Transfer-Encoding: chunked', 'Connection: close', 'X-Odd: a']
      .concat('X-A : 1', 'Cache-Control: no-store')
      .flatMap((line) => [interim('100 Continue', `${line}\r\n`), interim('103 Early Hints', `${line}\r\n`)]),
    ...[interim('100 Continue').repeat(3), 'HTTP/1.0 100 Continue\r\n\r\n', 'HTTP/1.1 100 Continue\n\n'],
    ...[`${interim('100 Continue')}\r\n`, interim('103 Early Hints', 'Link: </a.css>; rel=preload\r\n')],
    ...['\r\n', '\n', '\r\n\r\n', '\0', 'junk\r\n'],
  ],
  status: [...statuses.map((rest) => `HTTP/1.1 ${rest}`), ...versions.map((version) => `${version} 200 OK`)].concat(
    'HTTP/1.1\t200 OK',
    'HTTP/1.1200 OK',
    'HTTP/1.1 200 OK\r\n folded',
  ),
  lineEnds: [['\n'], ['\n', '\r\n'], ['\r\n', '\n'], ['\r'], ['\r\r\n'], ['\n\r'], [' \r\n']],
  field: [...fields, ...names, ...otherLines],
  framing: [...lengths, ...codings, ...chunkLines, ...chunkEnds, ...otherFramings],
  extra: ['\r\n', '\n', '\0', 'junk', '0\r\n\r\n', 'HTTP/1.1 200 OK\r\nX-Visit: 0\r\nContent-Length: 5\r\n\r\nwrong'],
}

/** Bodies and lengths for a response that must have no body. */
export const UNWANTED_BODIES = [
  ...['Content-Length: 5\r\n\r\nhello', 'Content-Length: 5\r\n\r\n', 'Content-Length: 0\r\n\r\n', '\r\n', '\r\nhello'],
  ...[CHUNKS, '0\r\n\r\n', ''].map((body) => chunked(body)),
  ...['Content-Length: x', 'Content-Length: 5\r\nContent-Length: 4', 'Transfer-Encoding: gzip, chunked']
    .concat('Transfer-Encoding: chunked\r\nContent-Length: 5')
    .map((lines) => `${lines}\r\n\r\n`),
]
