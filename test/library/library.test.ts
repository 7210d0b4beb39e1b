import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { syncBuiltinESMExports } from 'node:module'
import os from 'node:os'
import { promisify } from 'node:util'
import { onTestFinished, vi } from 'vitest'
import * as library from '../../src/index.ts'
import { Server } from '../../src/server/server.ts'
import { HeapStore } from '../../stores/heap.ts'
import { Client } from '../support/client.ts'
import { expect, test } from '../support/fixtures.ts'

const { ApiError, createAdminClient, createProxy } = library
const LOOPBACK = '127.0.0.1:0'

function proxyFor(backend, config = {}) {
  const proxy = createProxy({
    upstream: backend.url,
    listen: LOOPBACK,
    admin: false,
    log: { level: 'silent' },
    ...config,
  })
  onTestFinished(() => proxy.close())
  return proxy
}

test('these are all the exports, and none may ever go', () => {
  expect(Object.keys(library).sort()).toEqual([
    'ApiError',
    'createAdminClient',
    'createProxy',
    'defineConfig',
    'registerStore',
  ])
})

test('it listens, tells of each request, purges, and closes once', async ({ backend }) => {
  const proxy = proxyFor(backend)
  const events = []
  proxy.on('request', (event) => events.push(event)).on('close', () => events.push('close'))
  const { url, urls, admin } = await proxy.listen()
  expect([urls, admin]).toEqual([[url], undefined])
  const client = new Client(url)
  backend.serve('/a')
  await client.get('/a?b')
  await client.get('/a?b')
  expect(await proxy.purge({ urls: [`${url}/a?b`] })).toEqual({ state: 'done' })
  await client.get('/a?b')
  await Promise.all([proxy.close(), proxy.close()])

  expect(events.map((event) => event.outcome ?? event)).toEqual(['miss', 'hit', 'miss', 'close'])
  expect(events[1]).toEqual({
    client: '127.0.0.1',
    method: 'GET',
    url: `${url}/a?b`,
    status: 200,
    outcome: 'hit',
    reason: 'fresh',
    collapsed: false,
    milliseconds: expect.any(Number),
    bytes: 5,
    complete: true,
  })
  await expect(client.get('/a')).rejects.toThrow('ECONNREFUSED')
  await expect(proxy.listen()).rejects.toThrow('closed')
  await expect(proxy.purge({ all: true })).rejects.toThrow('closed')
})

test('close finishes a request in flight', async ({ backend }) => {
  const proxy = proxyFor(backend)
  const held = backend.hold('/a')
  const asked = new Client((await proxy.listen()).url).get('/a')
  await held.received
  const closed = once(proxy, 'close')
  proxy.close()
  await held.release()
  expect((await asked).body).toBe('hello')
  await closed
})

test('mistakes are named, and a failed listen can be tried again', async ({ backend }) => {
  expect(() => createProxy({ upsteam: 'a' })).toThrow('upsteam: unknown key. Did you mean "upstream"?')
  for (const [key, value] of Object.entries({ workers: 2, pidFile: 'a', user: 'nobody' }))
    expect(() => proxyFor(backend, { [key]: value })).toThrow(`${key}: only the larder command`)
  const proxy = proxyFor(backend)
  await expect(proxy.purge({ all: true })).rejects.toThrow('not listening')
  await expect(proxy.listen(backend.host)).rejects.toThrow('already in use')
  await proxy.listen()
  await expect(proxy.listen()).rejects.toThrow('already listening')
  await expect(proxy.purge({ url: ['http://a/'] })).rejects.toThrow('Did you mean "urls"')
})

test('a listen that fails late closes the store again', async ({ backend }) => {
  const store = new HeapStore(1e6, { now: Date.now })
  const closed = vi.spyOn(store, 'close')
  library.registerStore('closing', () => store)
  const stores = { meta: 'closing:', entity: 'closing:' }
  const proxy = proxyFor(backend, { stores })
  const refusing = vi.spyOn(Server.prototype, 'configure').mockImplementation(() => {
    throw new Error('ee key too small')
  })
  onTestFinished(() => refusing.mockRestore())
  await expect(proxy.listen()).rejects.toThrow('too small')
  expect(closed).toHaveBeenCalledOnce()
})

test("workers: 'auto' is refused on any machine, also one with a single CPU", ({ backend }) => {
  const counted = vi.spyOn(os, 'availableParallelism').mockReturnValue(1)
  syncBuiltinESMExports()
  onTestFinished(() => {
    counted.mockRestore()
    syncBuiltinESMExports()
  })
  expect(() => proxyFor(backend, { workers: 'auto' })).toThrow('workers: only the larder command')
})

test('the client reaches every part of the admin API', async ({ backend }) => {
  const { url, admin: address } = await proxyFor(backend, { admin: { listen: LOOPBACK, token: 'secret' } }).listen()
  const admin = createAdminClient({ address, token: 'secret' })
  backend.serve('/a', { headers: { Vary: 'X-A' } })
  const [{ id, custom }] = await admin.submit([{ url: '/a', headers: { 'X-A': '1' }, custom: 7 }])
  expect([custom, (await admin.result(id, { wait: 30 })).status, String(await admin.body(id))]).toEqual([
    7,
    200,
    'hello',
  ])
  expect((await admin.explain(`${url}/a`, { 'X-A': '1' })).state).toBe('fresh')
  expect(await admin.purge({ all: true })).toEqual({ state: 'done' })
  expect((await admin.stats()).requests.total).toBe(1)

  const failure = (call) => call.catch((error) => error instanceof ApiError && [error.status, error.field])
  expect(await failure(admin.submit([{ url: 'a' }]))).toEqual([400, 'requests[0].url'])
  expect(await failure(admin.result('../stats'))).toEqual([404, undefined])
  expect(await failure(createAdminClient({ address }).stats())).toEqual([401, undefined])
  await expect(createAdminClient({ address: backend.url }).stats()).rejects.toThrow("not as Larder's admin API")
})

test.for(['heap', 'disk', 'redis', 'memcached'])(
  'on %s it installs no signal handler, and its program ends by itself after close',
  async (kind, { backend, storeUri }) => {
    const uri = await storeUri(kind)
    const upstream = { servers: backend.url, healthCheck: { path: '/a', interval: 1 } }
    const stores = { meta: uri, entity: uri, timeout: 10 }
    const config = {
      upstream,
      stores,
      listen: LOOPBACK,
      admin: { listen: LOOPBACK },
      limits: { shutdownTimeout: '50ms' },
    }
    const program = `
      import { createHook } from 'node:async_hooks'
      import { createAdminClient, createProxy } from ${JSON.stringify(new URL('../../dist/src/index.js', import.meta.url))}
      const timers = new Set()
      createHook({ init: (_, type, __, timer) => type === 'Timeout' && timers.add(timer) }).enable()
      const proxy = createProxy(${JSON.stringify(config)})
      const admin = createAdminClient({ address: (await proxy.listen()).admin })
      const [done] = await admin.submit([{ url: '/a' }, { url: '/never' }])
      await admin.result(done.id, { wait: 30 })
      await admin.stats()
      const signals = process.eventNames().filter((name) => /^SIG/.test(String(name)))
      await proxy.close()
      process.on('exit', () => {
        const intervals = [...timers].filter((timer) => timer._repeat && !timer._destroyed).length
        console.log(JSON.stringify({ signals, intervals }))
      })`
    backend.serve('/a')
    backend.handle('/never', () => {})
    const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], {
      timeout: 50_000,
    })
    expect(stdout).toContain('"outcome":"miss"')
    expect(JSON.parse(stdout.trim().split('\n').at(-1))).toEqual({ signals: [], intervals: 0 })
  },
)
