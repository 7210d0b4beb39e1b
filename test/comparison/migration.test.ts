import { join } from 'node:path'
import { readConfigFile } from '../../src/config/file.ts'
import * as library from '../../src/index.ts'
import { ROOT, readPage } from '../docs/pages.ts'
import { expect, test } from '../support/fixtures.ts'

// What docs/migration.md says of Larder, where no other test shows it.

const control = (value, more = {}) => ({ headers: { 'Cache-Control': value, ...more } })

test.for(['max-age=60, must-revalidate', 's-maxage=60'])(
  "the example for rack-cache keeps an authorized user's `%s` from others",
  async (value, { backend, start }) => {
    const { where, code } = readPage('docs/migration.md').blocks.find((block) => block.code.includes('memcached:'))
    const { cache } = await readConfigFile(join(ROOT, 'example.ts'), where, library, () => Buffer.from(code))
    const proxy = await start({ cache })
    backend.serve('/a', ({ headers }) => ({ ...control(value), body: headers.authorization ?? 'anonymous' }))
    await proxy.get('/a', { Authorization: 'Bearer ann' })
    expect((await proxy.get('/a')).body).toBe('anonymous')
  },
)

test.for([
  ['max-age=60', 'old'],
  ['s-maxage=60', 'new'],
  ['s-maxage=60, stale-while-revalidate=10', 'old'],
  ['s-maxage=60, stale-while-revalidate=10, must-revalidate', 'new'],
])('with staleWhileRevalidate, an expired `%s` gives the %s body', async ([value, body], { backend, start, clock }) => {
  const proxy = await start({ cache: { staleWhileRevalidate: 10 } })
  backend.serve('/a', (_, count) => ({ ...control(value), body: count === 1 ? 'old' : 'new' }))
  await proxy.get('/a')
  clock.advance(61)
  expect((await proxy.get('/a')).body).toBe(body)
})

test('several ranges get the whole body from the cache, and reach the backend without it', async ({
  backend,
  start,
}) => {
  const proxy = await start({ routes: [{ path: '/parts', cache: false }] })
  const ranges = { Range: 'bytes=0-1,3-4' }
  backend.serve('*', ({ headers }) => (headers.range ? { status: 206, body: headers.range } : {}))
  expect(await proxy.get('/a', ranges)).toMatchObject({ status: 200, body: 'hello' })
  expect(await proxy.get('/a', ranges)).toMatchObject({ status: 200, body: 'hello' })
  expect(backend.count('/a')).toBe(1)
  expect(await proxy.get('/parts', ranges)).toMatchObject({ status: 206, body: ranges.Range })
})

test.for(['h2c', 'tcp'])('an upgrade to %s reaches the backend as a plain request', async (to, { backend, proxy }) => {
  backend.serve('/a')
  expect((await proxy.get('/a', { Connection: 'Upgrade', Upgrade: to })).status).toBe(200)
  expect(backend.last('/a').headers).not.toHaveProperty('upgrade')
})

const ETAG = { ETag: '"1"' }
const MODIFIED = { 'Last-Modified': 'Sun, 06 Nov 1994 08:49:37 GMT' }

test.for([
  [ETAG, {}, 'fetched'],
  [ETAG, { defaultTtl: 120 }, 'a hit'],
  [MODIFIED, {}, 'a hit'],
  [MODIFIED, { heuristicTtl: 0 }, 'fetched'],
  [{ ...ETAG, 'Cache-Control': 'no-cache' }, {}, 'validated'],
  [{ ...ETAG, 'Cache-Control': 'max-age=0' }, {}, 'validated'],
  [{ ...MODIFIED, 'Cache-Control': 'no-cache' }, { heuristicTtl: 0 }, 'validated'],
])('after only %j, with %j, the next request is %s', async ([headers, cache, expected], { backend, start }) => {
  const proxy = await start({ cache })
  backend.serve('/a', { headers, maxAge: null })
  await proxy.get('/a')
  await proxy.get('/a')
  const sent = backend.seen('/a')[1]?.headers
  const conditional = sent?.['if-none-match'] ?? sent?.['if-modified-since']
  expect(sent ? (conditional ? 'validated' : 'fetched') : 'a hit').toBe(expected)
})
