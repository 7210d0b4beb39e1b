import { connect } from 'node:tls'
import { test as base, describe, expect } from '../support/fixtures.ts'
import { END_HEADERS, END_STREAM, frame, HEADERS, Http2Wire, requestBlock } from '../support/http2-wire.ts'
import { request, statusesIn, Wire } from '../support/wire.ts'

const overHttp1 = (version, origin) => async (port, method, target) => {
  const wire = new Wire(connect({ port, host: '127.0.0.1', rejectUnauthorized: false }))
  await wire.send(`${method} ${origin}${target} HTTP/${version}\r\nHost: site.test\r\nConnection: close\r\n\r\n`)
  return statusesIn(await wire.all())[0]
}

async function overHttp2(port, method, target) {
  const wire = await Http2Wire.to(port)
  await wire.send(frame(HEADERS, END_HEADERS | END_STREAM, 1, requestBlock(method, target)))
  return wire.outcome(1).finally(() => wire.socket.destroy())
}

const RAW = '/caf\xc3\xa9?q=\xe2\x82\xac#top'
const CLEAN = '/caf%C3%A9?q=%E2%82%AC'

describe.for([
  ['HTTP/1.0', overHttp1('1.0', '')],
  ['HTTP/1.1', overHttp1('1.1', '')],
  ['HTTP/1.1 in absolute form', overHttp1('1.1', 'https://site.test')],
  ['HTTP/2', overHttp2],
])('over %s', ([, send]) => {
  const test = base.extend({
    site: ({ start, backend, loopbackTls }, use) =>
      use(async (config = {}) => {
        const proxy = await start({ listen: { address: '127.0.0.1:0', tls: loopbackTls }, ...config })
        backend.serve('*')
        return Object.assign(proxy, { ask: (target, method = 'GET') => send(proxy.port, method, target) })
      }),
  })

  test('the backend, the key and the log get what a browser would send', async ({ backend, site }) => {
    const proxy = await site()
    const spellings = [
      [RAW, CLEAN],
      ['/latin\xe9?\x80\x85\xa0\xff', '/latin%E9?%80%85%A0%FF'],
      ['/mixed%c3\xa9%\xe9', '/mixed%c3%A9%%E9'],
      ['/a#', '/a'],
      ['/b#c?d#e', '/b'],
      ['/c?#\xe9', '/c?'],
      ['/d%23e#f', '/d%23e'],
    ]
    for (const [written, clean] of spellings) {
      expect(await proxy.ask(written)).toBe(200)
      await expect.poll(() => proxy.lines.at(-1).url).toBe(clean)
      expect((await proxy.get(clean, { Host: 'site.test' })).cache).toMatch(/; hit/)
    }
    expect(backend.requests.map(({ url }) => url)).toEqual(spellings.map(([, clean]) => clean))
  })

  test('routes and dot segments are judged without the fragment', async ({ backend, site }) => {
    const closed = { path: ['/admin', '/caf%C3%A9'], respond: { status: 404 } }
    const proxy = await site({ routes: [closed, { path: '/*' }] })
    for (const target of ['/admin#x', '/admin#/../open', '/open/../admin#', '/caf\xc3\xa9'])
      expect(await proxy.ask(target), target).toBe(404)
    for (const target of ['/open#/../admin', '/a/b/..#c']) expect(await proxy.ask(target)).toBe(200)
    expect(backend.requests.map(({ url }) => url)).toEqual(['/open', '/a/'])
  })

  test('purges, writes and explain reach the entry in either spelling', async ({ backend, site }) => {
    const proxy = await site({ admin: { listen: '127.0.0.1:0' }, purge: { allow: ['127.0.0.1'] } })
    const typed = 'https://site.test/café?q=€#top'
    backend.serve('/form', { status: 204, headers: { Location: RAW } })
    const fetches = () => backend.seen('/caf%C3%A9').filter(({ method }) => method === 'GET').length
    const removals = [
      () => proxy.ask(RAW, 'PURGE'),
      () => proxy.ask(CLEAN, 'PURGE'),
      () => proxy.ask(RAW, 'DELETE'),
      () => proxy.ask('/form', 'POST'),
      () => proxy.purge({ urls: [typed] }),
    ]
    await proxy.ask(RAW)
    for (const [index, remove] of removals.entries()) {
      await remove()
      for (const target of [RAW, CLEAN]) await proxy.ask(target)
      expect(fetches()).toBe(index + 2)
    }
    const { body } = await proxy.admin.get(`/explain?url=${encodeURIComponent(typed)}`)
    expect(JSON.parse(body)).toMatchObject({ url: `https://site.test${CLEAN}`, state: 'fresh' })
  })

  test('the limit holds for the target as it is written and as it is passed on', async ({ backend, site }) => {
    const proxy = await site({ limits: { maxUrlSize: 100 } })
    expect(await proxy.ask(`/${'\xe9'.repeat(25)}`)).toBe(200)
    for (const target of [`/${'\xe9'.repeat(34)}`, `/a#${'b'.repeat(100)}`]) expect(await proxy.ask(target)).toBe(414)
    expect(backend.requests).toHaveLength(1)
  })
})

base('a fragment right after the host is no part of it', async ({ backend, proxy }) => {
  await proxy.get('http://site.test#@other.test/a')
  expect(backend.last('/').headers['x-forwarded-host']).toBe('site.test')
})

base('spare empty lines and spaces are ignored', async ({ backend, proxy }) => {
  backend.serve('*')
  const wire = await Wire.to(proxy.port)
  const empty = '\r\n'.repeat(9)
  await wire.send(empty + request(' /a') + empty + request('/b  ', 'Connection: close'))
  expect(statusesIn(await wire.all())).toEqual([200, 200])
  expect(backend.requests.map(({ url }) => url)).toEqual(['/a', '/b'])
})
