import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { registerStore } from '../../src/index.ts'
import { noopStore } from '../../stores/noop.ts'
import { OPEN, stock } from '../caching/stock.ts'
import { signal } from '../support/backend.ts'
import { test } from '../support/command.ts'
import { describe, expect, patterned } from '../support/fixtures.ts'
import { TwoTableStore } from '../support/stores.ts'

test('the example store serves hits through the built command', async ({ larder, backend }) => {
  const example = fileURLToPath(new URL('../../examples/deflate-store.ts', import.meta.url))
  const proxy = await larder([
    '--config',
    example,
    '--upstream',
    backend.url,
    '--listen',
    '127.0.0.1:0',
    '--admin',
    'off',
  ]).client()
  backend.serve('/a', { body: patterned(700_000) })
  await proxy.get('/a')
  await expect.poll(async () => (await proxy.get('/a')).cache).toMatch(/hit/)
  expect((await proxy.get('/a')).bytes.equals(patterned(700_000))).toBe(true)
  expect(backend.count('/a')).toBe(1)
})

test.for([
  ['throws', () => JSON.parse('{')],
  ['never answers', () => new Promise(() => {})],
])('a store that %s makes misses', async ([, fault], { start, backend }) => {
  registerStore('faulty', () => ({
    read: fault,
    write: fault,
    keep: fault,
    remove: fault,
    readState: fault,
    swap: fault,
    close() {},
  }))
  const proxy = await start({ stores: { meta: 'faulty:', entity: 'faulty:', timeout: '20ms' } })
  backend.serve('/a')
  for (const method of ['GET', 'POST', 'GET']) expect((await proxy.send(method, '/a')).body).toBe('hello')
  await proxy.close()
  expect(proxy.lines.at(-1)).toMatchObject({ purges: 1, msg: expect.stringContaining('purge again') })
})

test.for([
  [() => ({}), /stores.meta: cannot use "own:\/\/\*\*\*@host": its factory returned no read method/],
  [() => noopStore, /can only be an entity store/],
  [() => Promise.reject(new Error('bad bucket')), /bad bucket/],
])('a factory that gives no meta store stops the start: %#', async ([factory, message], { start }) => {
  registerStore('own', factory)
  await expect(start({ stores: { meta: 'own://user:secret@host' } })).rejects.toThrow(message)
})

test('a built-in kind cannot be replaced', () => {
  expect(() => registerStore('redis', () => noopStore)).toThrow('built in')
})

test('one slow read in a store that answers others is a miss, and no outage', async ({ backend, tapped }) => {
  const { proxy, tap } = await tapped('heap', { stores: { timeout: '1s' } })
  backend.serve('/a', { body: Buffer.alloc(20_000) })
  await proxy.get('/a')
  tap.before = (method, key) => method === 'read' && key.startsWith('b-') && new Promise(() => {})
  expect((await proxy.get('/a')).cache).toBe('larder; fwd=uri-miss; stored')
  expect(proxy.lines.filter(({ store }) => store)).toEqual([])
})

describe('a store with the required methods only, which keeps state apart from values,', () => {
  function arrange({ start, clock }) {
    const store = new TwoTableStore(clock.now)
    registerStore('tables', () => store)
    return { store, join: () => start({ ...OPEN, stores: { meta: 'tables:', entity: 'tables:', hotSize: 0 } }) }
  }

  test('hits, and holds each kind of purge, also after a restart', async ({ start, clock, backend }) => {
    const { join } = arrange({ start, clock })
    const purged = ['put', 'url', 'tag', 'folder/a', 'soft'].map((path) => `site.test/${path}`)
    const pages = Object.fromEntries([...purged, 'site.test/kept'].map((page) => [page, { 'Cache-Tag': page }]))
    let proxy = await join()
    const gone = await stock(backend, { crowd: (...args) => proxy.crowd(...args) }, pages)
    const restart = async () => {
      await proxy.close()
      proxy = await join()
    }
    const purgeEach = async () => {
      await proxy.send('PUT', 'http://site.test/put')
      await proxy.purge({ urls: ['http://site.test/url'], tags: ['site.test/tag'] })
      await proxy.purge({ prefixes: ['http://site.test/folder/'] })
      await proxy.purge({ urls: ['http://site.test/soft'], soft: true })
    }
    expect(await gone()).toEqual([])
    await purgeEach()
    expect(await gone()).toEqual(purged)
    await restart()
    expect(await gone()).toEqual([])

    await purgeEach()
    await restart()
    expect((await proxy.get('http://site.test/soft', { 'X-A': 0 })).cache).toContain('fwd=stale')
    expect(await gone()).toEqual([...purged.slice(0, -1), 'one variant of site.test/soft'])
    await proxy.purge({ all: true })
    await restart()
    expect(await gone()).toEqual(Object.keys(pages))
  })

  test.for([{ urls: ['http://site.test/a'] }, { tags: ['a'] }])(
    'lets a purge of %j win against the fetch of another instance',
    async (purge, { start, clock, backend }) => {
      const { join } = arrange({ start, clock })
      const [fetcher, purger] = [await join(), await join()]
      backend.serve('/a', { body: 'new' })
      const slow = backend.hold('/a', { body: 'old', headers: { 'Cache-Tag': 'a' } })
      const early = fetcher.get('http://site.test/a')
      await slow.received
      await purger.purge(purge)
      slow.release()
      expect((await early).body).toBe('old')
      for (const proxy of [purger, fetcher]) expect((await proxy.get('http://site.test/a')).body).toBe('new')
    },
  )

  test('collapses the misses of two instances', async ({ start, clock, backend }) => {
    const { store, join } = arrange({ start, clock })
    const [first, second] = [await join(), await join()]
    const slow = backend.hold('/a')
    const fetching = first.get('http://site.test/a')
    await slow.received
    const [following, readState] = [signal(), store.readState.bind(store)]
    let looks = 0
    store.readState = (key) => {
      if (key.startsWith('l-') && ++looks === 3) following.fire()
      return readState(key)
    }
    const waiting = second.get('http://site.test/a')
    await following
    slow.release()
    expect([(await fetching).body, (await waiting).body, backend.count('/a')]).toEqual(['hello', 'hello', 1])
  })
})

test('with workers, a meta store that keeps its data in memory without saying so is still one store', async ({
  larder,
  backend,
  folder,
}) => {
  const source = `
    import { registerStore } from 'larder-proxy'
    registerStore('own', () => {
      const [values, state] = [new Map(), new Map()]
      return {
        read: async (key) => values.get(key),
        write: async (key, value) => void values.set(key, value),
        keep: async (key) => values.has(key),
        remove: async (key) => void values.delete(key),
        readState: async (key) => state.get(key),
        swap: async (key, old, next) => state.get(key)?.toString('hex') === old?.toString('hex') && !!state.set(key, next),
        close: async () => {},
      }
    })
    const stores = { meta: 'own:', entity: 'own:', hotSize: 0, timeout: 10 }
    export default { upstream: '${backend.url}', listen: '127.0.0.1:0', admin: false, workers: 2, stores }`
  writeFileSync(join(folder, 'proxy.config.ts'), source)
  const proxy = await larder().client()
  for (const body of ['old', 'new']) {
    backend.serve('/a', { body, maxAge: 3600 })
    await proxy.send('PUT', '/a')
    expect((await proxy.crowd(4, '/a')).map((answer) => answer.body)).toEqual(Array(4).fill(body))
    await expect.poll(async () => (await proxy.crowd(2, '/a')).every(({ cache }) => cache.includes('hit'))).toBe(true)
  }
})
