import { once } from 'node:events'
import { test as base, expect } from '../support/fixtures.ts'
import { Http2Client } from '../support/http2-client.ts'
import {
  CONTINUATION,
  DATA,
  END_HEADERS,
  END_STREAM,
  frame,
  HEADERS,
  Http2Wire,
  integer,
  literal,
  PADDED,
  PING,
  PRIORITY,
  RST_STREAM,
  requestBlock,
} from '../support/http2-wire.ts'

const test = base.extend({
  proxy: async ({ start, loopbackTls }, use) =>
    use(await start({ listen: { address: '127.0.0.1:0', tls: loopbackTls } })),
  wire: async ({ proxy, backend }, use) => {
    backend.serve('*')
    const wire = await Http2Wire.to(proxy.port)
    // Its answer to the server's settings must not land amid a test's frames.
    await once(wire.socket, 'data')
    await use(wire)
    wire.socket.destroy()
  },
})

const WHOLE = END_HEADERS | END_STREAM
const INDEXED = 0x40
/** The nth newest entry of the dynamic table. */
const entry = (n) => integer(0x80, 7, 61 + n)
const urls = ({ requests }) => requests.map(({ url }) => url)

const INVALID_FIELDS = [
  ...['X-A', 'x a', ' x', 'x:a', 'x"', 'x\xe9', 'x\0', 'x\r\ny', 'x\x7f', '', ':x', ':path'].map((name) => [name, '1']),
  ...['a\0', 'a\rb', 'a\nb', 'a\r\nx-b: 1', 'a\n', ' a', 'a ', '\ta', 'a\t', ' ', 'a\x01', 'a\x7f'].map((value) => [
    'x-a',
    value,
  ]),
  ...['connection', 'keep-alive', 'proxy-connection', 'transfer-encoding', 'upgrade', 'te'].map((name) => [name, 'x']),
  ['cookie', 'session=1 '],
  ['authorization', 'Bearer a\n'],
]

test('an invalid field gets a 400, also for a stored page, and the other streams go on', async ({
  backend,
  proxy,
  wire,
}) => {
  const held = backend.hold('/slow')
  const slow = wire.get('/slow')
  expect(await wire.get('/stored')).toBe(200)
  const others = [
    ['content-length', ' 0'],
    ['content-length', 'x'],
    ['content-length', '1'],
    ['host', 'a b'],
  ]
  for (const field of [...INVALID_FIELDS, ...others]) {
    for (const path of ['/a', '/stored']) expect(await wire.get(path, literal(...field)), `${field}`).toBe(400)
  }
  await held.release()
  expect([await slow, await wire.get('/next')]).toEqual([200, 200])
  expect(urls(backend).sort()).toEqual(['/next', '/slow', '/stored'])
  expect(JSON.stringify(proxy.lines)).toContain('malformed header field')
})

test('so does a pseudo-field that is missing, late or malformed', async ({ backend, wire }) => {
  const good = { ':method': 'GET', ':scheme': 'https', ':authority': 'site.test', ':path': '/a' }
  const changes = [
    ...Object.keys(good).flatMap((name) =>
      [undefined, '', ` ${good[name]}`, `${good[name]}\n`].map((value) => ({ [name]: value })),
    ),
    ...['/a b', '/a#b c', '/\x7f', '/\0', 'a', '#a', '*', 'https://other.test/a'].map((path) => ({ ':path': path })),
    { ':method': 'GET /b' },
    { ':authority': 'user@site.test' },
    { ':status': '200' },
  ]
  for (const fields of [...changes.map((change) => ({ ...good, ...change })), { 'x-a': '1', ...good }]) {
    const block = Object.entries(fields).flatMap(([name, value]) => (value === undefined ? [] : literal(name, value)))
    expect(await wire.ask(Buffer.concat(block)), JSON.stringify(fields)).toBe(400)
  }
  expect(backend.requests).toEqual([])
})

test('an upload with an invalid trailer, or another length than it announced, is refused', async ({
  backend,
  wire,
}) => {
  const post = (path, fields, trailers) => {
    const id = wire.newId()
    wire.send(
      frame(HEADERS, END_HEADERS, id, requestBlock('POST', path, ...fields)),
      frame(DATA, trailers ? 0 : END_STREAM, id, 'abc'),
      ...(trailers ? [frame(HEADERS, WHOLE, id, trailers)] : []),
    )
    return wire.outcome(id)
  }
  const length = (value) => [literal('content-length', value)]
  for (const field of INVALID_FIELDS) expect(await post('/a', [], literal(...field)), `${field}`).toBe(400)
  expect(await post('/a', length('3'), literal('X-A', '1'))).toBe(400)
  for (const value of ['0', '2', '4']) expect(await post('/a', length(value))).toBe(400)
  expect(await post('/good', length('3'), literal('x-a', '1'))).toBe(200)
  expect(backend.requests).toMatchObject([{ url: '/good', body: 'abc' }])
})

test.for([true, false])(
  'with buffering %s, an empty upload may end in a frame of its own',
  async (requests, { backend, start, loopbackTls }) => {
    backend.serve('/a')
    const { port } = await start({ listen: { address: '127.0.0.1:0', tls: loopbackTls }, buffering: { requests } })
    const wire = await Http2Wire.to(port)
    wire.send(
      frame(HEADERS, END_HEADERS, 1, requestBlock('POST', '/a', literal('content-length', '0'))),
      frame(DATA, END_STREAM, 1),
    )
    expect(await wire.outcome(1)).toBe(200)
    expect(backend.last('/a').headers['content-length']).toBe('0')
    wire.socket.destroy()
  },
)

test('the table stays in step through refused requests, and its invalid entries stay invalid', async ({
  backend,
  wire,
}) => {
  expect(await wire.get('/a', literal('x-bad', 'a\n', INDEXED), literal('x-good', '1', INDEXED))).toBe(400)
  expect(await wire.get('/a', entry(2))).toBe(400)
  const large = literal('x-large', 'a'.repeat(3000), INDEXED)
  expect(await wire.get('/a', large, ...Array(100).fill(entry(1)), literal('x-last', '2', INDEXED))).toBe(431)
  expect(await wire.get('/b', entry(1), entry(3))).toBe(200)
  expect(backend.requests).toMatchObject([{ url: '/b', headers: { 'x-good': '1', 'x-last': '2' } }])
})

test('padding, priority and continuations are read a byte at a time', async ({ backend, wire }) => {
  for (const [value, status] of [
    ['a\t b\xa0', 200],
    ['a\r', 400],
  ]) {
    const id = wire.newId()
    const block = Buffer.concat([
      integer(0x20, 5, 100),
      requestBlock('PUT', '/a', literal('x-a', value, 0x10), literal('te', 'Trailers'), literal('x-empty', '')),
    ])
    const bytes = Buffer.concat([
      frame(HEADERS, PADDED | PRIORITY, id, [2], [0, 0, 0, 0, 15], block.subarray(0, 7), [0, 0]),
      frame(CONTINUATION, 0, id),
      frame(CONTINUATION, END_HEADERS, id, block.subarray(7)),
      // A body that looks like a frame is still a body.
      frame(DATA, END_STREAM, id, frame(HEADERS, WHOLE, 9)),
    ])
    for (const byte of bytes) await wire.send(Buffer.of(byte))
    expect(await wire.outcome(id)).toBe(status)
  }
  expect(backend.requests).toMatchObject([
    { headers: { 'x-a': 'a\t b\xa0', 'x-empty': '' }, bytes: frame(HEADERS, WHOLE, 9) },
  ])
})

test('a request that is reset in the same packet costs the backend nothing', async ({ backend, wire }) => {
  const id = wire.newId()
  wire.send(frame(HEADERS, WHOLE, id, requestBlock('GET', '/a')), frame(RST_STREAM, 0, id, [0, 0, 0, 8]))
  expect(await wire.get('/b')).toBe(200)
  expect(urls(backend)).toEqual(['/b'])
})

const begun = frame(HEADERS, END_STREAM, 1, requestBlock('GET', '/a'))
const ending = (...bytes) => [frame(HEADERS, WHOLE, 1, requestBlock('GET', '/a'), bytes)]

test.for([
  [9, 'the index 0', ending(0x80)],
  [9, 'an index beyond the table', ending(0xbe)],
  [9, 'a missing value', ending(0x13)],
  [9, 'a string that is cut short', ending(0x13, 2, 97)],
  [9, 'an endless integer', ending(0x13, 0x7f, ...Array(9).fill(0x80), 0)],
  [9, 'Huffman padding of zeros', ending(0x13, 0x81, 0x18)],
  [9, 'a whole byte of Huffman padding', ending(0x13, 0x82, 0x1f, 0xff)],
  [9, 'the Huffman end symbol', ending(0x13, 0x84, 0xff, 0xff, 0xff, 0xff)],
  [9, 'a late change of the table size', ending(0x20)],
  [9, 'a table that is too large', [frame(HEADERS, WHOLE, 1, integer(0x20, 5, 4097))]],
  [1, 'another frame within a block', [begun, frame(PING, 0, 0, '12345678')]],
  [1, 'a continuation of another stream', [begun, frame(CONTINUATION, END_HEADERS, 3)]],
  [1, 'a continuation of nothing', [frame(CONTINUATION, END_HEADERS, 1)]],
  [1, 'more padding than payload', [frame(HEADERS, WHOLE | PADDED, 1, [2, 0])]],
  [6, 'a priority that is cut short', [frame(HEADERS, WHOLE | PRIORITY, 1, [0])]],
  [6, 'a frame that is too large', [frame(HEADERS, WHOLE, 1, Buffer.alloc(16_385))]],
  [11, 'endless empty continuations', [begun, ...Array(1000).fill(frame(CONTINUATION, 0, 1))]],
])('GOAWAY %i for %s', async ([code, , frames], { backend, wire }) => {
  wire.send(...frames)
  expect(await wire.outcome(1)).toBe(`goaway ${code}`)
  expect(backend.requests).toEqual([])
})

test("what Node's client compresses arrives as it was sent", async ({ backend, proxy }) => {
  backend.serve('*', { maxAge: null })
  const session = new Http2Client(proxy.url).session()
  const bytes = [9, ...Array.from({ length: 224 }, (_, index) => index + 32)].filter((byte) => byte !== 127)
  // The names that the static table has and a backend gets. Values repeat, and push one another out of the dynamic one.
  const names = `accept accept-charset accept-language accept-ranges access-control-allow-origin age allow authorization
    content-disposition content-encoding content-language content-location content-range content-type cookie date etag
    expires from if-match if-modified-since if-none-match if-range if-unmodified-since last-modified link location
    max-forwards range referer refresh retry-after server strict-transport-security user-agent vary www-authenticate`.split(
    /\s+/,
  )
  for (let round = 0; round < 12; round++) {
    // Among enough short codes, even the longest is sent as a code.
    const value = (index) =>
      `aaaaaaaa${String.fromCharCode(bytes[((round >> 1) * names.length + index) % bytes.length])}aaaaaaaa`
    const headers = Object.fromEntries(names.map((name, index) => [name, value(index)]))
    Object.assign(headers, {
      'accept-encoding': 'gzip, deflate',
      'x-all': `${String.fromCharCode(...bytes)}${'a'.repeat(round * 3000)}`.slice(2),
    })
    await once(
      session
        .request({ ':method': 'POST', ':path': '/a', ...headers })
        .end()
        .resume(),
      'end',
    )
    expect(backend.requests[round].headers).toMatchObject(headers)
  }
  session.destroy()
})
