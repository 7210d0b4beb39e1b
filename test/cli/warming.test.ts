import { gzipSync } from 'node:zlib'
import { ApiError } from '../../src/admin/api-error.ts'
import { fetchThrough } from '../../src/cli/background-fetch.ts'
import { Collection } from '../../src/cli/warm/collection.ts'
import { download } from '../../src/cli/warm/download.ts'
import { faultLines } from '../../src/cli/warm/report.ts'
import { warmAll } from '../../src/cli/warm/warm-all.ts'
import { warmUrl } from '../../src/cli/warm/warm-url.ts'
import { signal } from '../support/backend.ts'
import { expect } from '../support/fixtures.ts'
import { test } from './site.ts'
import { index, urlset } from './sitemaps.ts'

const VISITORS = ['gzip, deflate, br, zstd', 'gzip, deflate, br', 'gzip, deflate', undefined]
const redirect = (Location) => ({ status: 301, headers: { Location } })

test.for([
  ['varies on it', { Vary: 'Accept-Encoding' }, 4],
  ['is compressed without saying that it varies', { 'Content-Encoding': 'gzip' }, 4],
  ['does not vary', {}, 1],
])('every Accept-Encoding of visitors hits if the response %s', async ([, headers, fetches], { site, backend }) => {
  const proxy = await site()
  backend.serve('/a', { headers })
  expect((await warmUrl(proxy.api, 'http://example.com/a', {})).result).toBe('stored')
  for (const encoding of VISITORS) {
    const { cache } = await proxy.get('/a', { Host: 'example.com', ...(encoding && { 'Accept-Encoding': encoding }) })
    expect(cache).toMatch(/hit/)
  }
  expect((await warmUrl(proxy.api, 'http://example.com/a', {})).result).toBe('cached')
  expect(backend.count('/a')).toBe(fetches)
})

test('given headers choose the variant, and the others that it varies on are named', async ({ site, backend }) => {
  const { api } = await site()
  backend.serve('/a', { headers: { Vary: 'Accept-Encoding, Accept-Language, User-Agent' } })
  const given = { 'accept-encoding': 'br', 'accept-language': 'de' }
  expect(await warmUrl(api, '/a', given)).toMatchObject({ result: 'stored', vary: ['user-agent'] })
  expect(backend.seen('/a')).toMatchObject([{ headers: given }])
})

test.for([
  [{ headers: { 'Set-Cookie': 'a=1', Vary: 'Accept-Encoding' } }, { result: 'not-stored', reason: 'set-cookie' }],
  [{ body: 'x'.repeat(2000) }, { result: 'not-stored', reason: 'too-large' }],
  [
    { body: 'x'.repeat(2000), chunked: true },
    { result: 'not-stored', reason: 'too-large' },
  ],
  [{ chunked: true }, { result: 'stored' }],
  [
    { maxAge: 0, headers: { ETag: '"1"' } },
    { result: 'stored', reason: 'never-fresh' },
  ],
  [{ status: 404 }, { result: 'error-status', status: 404 }],
  [redirect('/b'), { result: 'redirect', location: '/b' }],
])('answer %# is judged by what became of it', async ([response, verdict], { site, backend }) => {
  const { api } = await site({ cache: { maxObjectSize: 1000 } })
  backend.serve('/a', response)
  expect(await warmUrl(api, '/a', {})).toMatchObject(verdict)
  expect(backend.count('/a')).toBe(1)
})

test('a cut-off body and a refused URL fail alone, but a refused header ends the run', async ({ site, backend }) => {
  const { api } = await site()
  backend.raw('/a', 'HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nContent-Length: 9\r\n\r\nhalf')
  expect(await warmUrl(api, '/a', {})).toMatchObject({ result: 'failed', reason: 'upstream-closed' })
  expect(await warmUrl(api, `/${'x'.repeat(70_000)}`, {})).toMatchObject({
    result: 'failed',
    error: expect.stringMatching(/^url: expected at most/),
  })
  await expect(warmUrl(api, '/a', { connection: 'close' })).rejects.toThrow(/belongs to a connection/)
})

test('an expired response is stored again by a 304, and a stale one is no success', async ({
  site,
  backend,
  clock,
}) => {
  const { api } = await site()
  const headers = { ETag: '"1"', 'Cache-Control': 'max-age=60, stale-if-error=600' }
  backend.serve('/a', (_, number) => ({ headers, status: [200, 304, 503][number - 1] }))
  const verdicts = []
  for (let round = 0; round < 3; round++, clock.advance(61)) verdicts.push(await warmUrl(api, '/a', {}))
  expect(verdicts).toMatchObject([
    { result: 'stored' },
    { result: 'stored' },
    { result: 'not-stored', reason: 'stale-if-error' },
  ])
})

test('a refresh behind a stale answer keeps its place among the concurrent fetches', async ({
  site,
  backend,
  clock,
}) => {
  const { api } = await site({ cache: { staleWhileRevalidate: 600 } })
  backend.serve('/a')
  await warmUrl(api, '/a', {})
  clock.advance(100)
  const refresh = backend.hold('/a')
  const explain = async (...args) => {
    const explanation = await api.explain(...args)
    if (states.push(explanation.state) === 2) await refresh.release()
    return explanation
  }
  const states = []
  expect((await warmUrl({ ...api, explain }, '/a', {})).result).toBe('stored')
  expect([states[1], states.at(-1)]).toEqual(['stale', 'fresh'])
})

test('a full queue and a pending result are waited out', async ({ site, backend }) => {
  const { api } = await site()
  backend.serve('/a')
  let [refusals, delays] = [2, 2]
  const busy = {
    ...api,
    submit: (requests) => (refusals-- > 0 ? Promise.reject(new ApiError(429, 'full')) : api.submit(requests)),
    result: async (...args) => (delays-- > 0 ? { state: 'pending' } : api.result(...args)),
  }
  expect([(await warmUrl(busy, '/a', {})).result, backend.count('/a')]).toEqual(['stored', 1])
})

test('a queue that stays full ends the run', async () => {
  const full = { submit: () => Promise.reject(new ApiError(429, 'full')) }
  await expect(fetchThrough(full, { url: '/a' }, 100)).rejects.toThrow('stays full')
})

test('no more URLs are under way than allowed, and results survive the loss of the admin API', async () => {
  const gates = new Map(['a', 'b', 'c', 'd', 'e'].map((url) => [url, signal()]))
  const started = []
  const lost = new ApiError(0, 'gone')
  const run = warmAll(
    [...gates.keys()],
    2,
    async (url) => {
      started.push(url)
      await gates.get(url)
      if (url === 'c') throw lost
      return { url }
    },
    new AbortController().signal,
  )
  expect(started).toEqual(['a', 'b'])
  for (const url of ['b', 'c', 'a']) {
    gates.get(url).fire()
    await new Promise(setImmediate)
  }
  expect([await run, started]).toEqual([{ warmed: [{ url: 'a' }, { url: 'b' }], stopped: lost }, ['a', 'b', 'c']])
})

test('sitemaps come through the proxy, by redirects and compressed, and each failure is named', async ({
  site,
  backend,
}) => {
  const { api } = await site()
  const at = (path) => `https://example.com${path}`
  backend.serve('/sitemap.xml', redirect('maps/index.xml'))
  backend.serve('/maps/index.xml', {
    body: index(...['/loop', '/gone', '/moved', '/dead', '/br', '/pages.gz'].map(at)),
  })
  backend.serve('/loop', redirect('/loop'))
  backend.serve('/moved', redirect('/gone'))
  backend.raw('/dead', '')
  backend.serve('/br', { headers: { 'Content-Encoding': 'br' } })
  backend.serve('/pages.gz', { headers: { 'Content-Encoding': 'gzip' }, body: gzipSync(gzipSync(urlset(at('/a')))) })
  const collection = new Collection((url) => download(api, url, { 'x-key': '1' }))
  await collection.addDocument(at('/sitemap.xml'))
  expect([...collection.urls]).toEqual([at('/a')])
  expect(faultLines(collection.faults)).toEqual([
    `${at('/loop')}: it redirects more than 5 times`,
    `${at('/gone')}: it was answered with status 404`,
    `${at('/moved')}: it redirects to ${at('/gone')}, which was answered with status 404`,
    expect.stringContaining(`${at('/dead')}: it could not be fetched: `),
    `${at('/br')}: it came as br, though gzip was asked for`,
  ])
  expect(backend.last('/pages.gz').headers['x-key']).toBe('1')
})
