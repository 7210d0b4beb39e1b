import { setTimeout as delay } from 'node:timers/promises'
import { recordKey } from '../../src/cache/storage/records.ts'
import { FEED_KEY } from '../../stores/contract.ts'
import { namesInLog, plantLog } from '../fixtures/purge-log.ts'
import { FIXTURE_KINDS, restore, SOON_AFTER } from '../fixtures/restore.ts'
import { startSite } from '../fleet/site.ts'
import { signal } from '../support/backend.ts'
import { test as base } from '../support/command.ts'
import { describe, expect } from '../support/fixtures.ts'
import { openStore, tapStore } from '../support/stores.ts'

const SITE = 'http://example.com'
const PAGES = { en: '/greeting', fr: '/greeting', same: '/same', empty: '/empty', purged: '/purged' }
const UNTOUCHED = { en: 'hit', fr: 'hit', same: 'hit', empty: 'hit', purged: 'uri-miss' }
const every = (outcome) => ({ ...UNTOUCHED, en: outcome, fr: outcome, same: outcome, empty: outcome })

const get = (proxy, page) => proxy.get(SITE + PAGES[page], { 'Accept-Language': page })
const put = (proxy, page) => proxy.send('PUT', SITE + PAGES[page])

async function outcomes(proxy) {
  const outcome = async (page) => [page, /hit|uri-miss|vary-miss|stale/.exec((await get(proxy, page)).cache)?.[0]]
  return Object.fromEntries(await Promise.all(Object.keys(PAGES).map(outcome)))
}

const test = base.extend({
  /** A store as format 1 has left it. The backend's answers are not stored, so every hit is from that time. */
  inherit: async ({ farm, folder, clock, backend, start }, use) => {
    clock.time = SOON_AFTER
    backend.serve('*', { headers: { 'Cache-Control': 'no-store' } })
    const opened = []
    await use(async (kind) => {
      const uri = await restore(1, kind, { farm, folder })
      const store = await openStore(uri, { now: clock.now })
      opened.push(store)
      return {
        uri,
        store,
        join: (at = uri) => start({ stores: { meta: at, entity: at, hotSize: 0 }, admin: { listen: '127.0.0.1:0' } }),
        async lose(key) {
          await store.remove(key)
          const state = await store.readState(key)
          if (state) await store.swap(key, state, Buffer.alloc(0), 1)
        },
      }
    })
    for (const store of opened) await store.close()
  },
})

describe.for(FIXTURE_KINDS)('on %s', (kind) => {
  test('a record is rewritten once used, with all its variants, and then needs no log', async ({ inherit }) => {
    const { store, join, lose } = await inherit(kind)
    const formatOf = async (page) => `${await store.read(recordKey({ id: SITE + PAGES[page] }))}`.slice(0, 8)
    const first = await join()
    await get(first, 'en')
    await first.close()
    expect([await formatOf('en'), await formatOf('same')]).toEqual(['larder/2', 'larder/1'])

    await lose('purges')
    const second = await join()
    expect(await outcomes(second)).toEqual({ ...every('uri-miss'), en: 'hit', fr: 'hit' })
    expect(await get(second, 'fr')).toMatchObject({ cache: 'larder; hit; ttl=3000', body: 'bonjour' })
    await second.purge({ tags: ['greetings'] })
    expect(await outcomes(second)).toEqual(every('uri-miss'))
  })

  test('a purge of everything ends the log, and a soft one does not', async ({ inherit }) => {
    const { store, join } = await inherit(kind)
    const proxy = await join()
    await proxy.purge({ all: true, soft: true })
    await expect.poll(() => namesInLog(store)).toContain('*')
    await proxy.purge({ all: true })
    await put(proxy, 'same')
    await proxy.close()
    expect(await namesInLog(store)).toBeUndefined()
  })
})

test('a log that an old instance has just begun gets the next purge', async ({ inherit }) => {
  const { store, join, lose } = await inherit('redis')
  await lose('purges')
  const proxy = await join()
  await plantLog(store)
  await put(proxy, 'same')
  await proxy.close()
  expect(await namesInLog(store)).toContain('u:example.com/same')
})

test('what an old instance has purged while no new one ran is caught up with, once', async ({ backend, tapped }) => {
  const { proxy, tap, restart } = await tapped('heap')
  const read = async (from) => [(await from.get(`${SITE}/a`)).cache, (await from.get(`${SITE}/b`)).cache]
  const [stored, hit] = ['larder; fwd=uri-miss; stored', 'larder; hit; ttl=60']
  backend.serve('*')
  await read(proxy)
  await proxy.close()
  await plantLog(tap.inner, ['u:example.com/%61'])
  const next = await restart()
  // It is answered behind the purge from the log.
  await next.purge({ tags: ['unused'] })
  expect(await read(next)).toEqual([stored, hit])
  await next.close()
  expect(await read(await restart())).toEqual([hit, hit])
})

const PURGES = [
  ['a PUT', undefined, { same: 'uri-miss' }],
  ['a purge of a URL', { urls: [`${SITE}/greeting`] }, { en: 'uri-miss', fr: 'uri-miss' }],
  ['a purge in another spelling', { urls: [`${SITE}/%73ame`] }, { same: 'uri-miss' }],
  ['a purge of a path', { paths: [`${SITE}/empty`] }, { empty: 'uri-miss' }],
  ['a purge of a prefix', { prefixes: [`${SITE}/`] }, every('uri-miss')],
  ['a purge of a tag', { tags: ['greetings'] }, { en: 'uri-miss', fr: 'uri-miss' }],
  ['a soft purge', { urls: [`${SITE}/same`], soft: true }, { same: 'stale' }],
  ['a purge of everything', { all: true }, every('uri-miss')],
]
const MOMENTS = ['at once', 'after a restart', 'after the feed is lost']

// Each purge meets each moment and each store once.
const CASES = PURGES.flatMap(([name, ...rest], row) =>
  MOMENTS.map((moment, column) => [name, moment, FIXTURE_KINDS[(row + column) % FIXTURE_KINDS.length], ...rest]),
)

test.for(CASES)('%s reaches unused records %s, on %s', async ([, moment, kind, purge, changes], { inherit }) => {
  const { join, lose } = await inherit(kind)
  let proxy = await join()
  await (purge ? proxy.purge(purge) : put(proxy, 'same'))
  if (moment !== 'at once') {
    await proxy.close()
    if (moment === 'after the feed is lost') await lose(FEED_KEY)
    proxy = await join()
  }
  expect(await outcomes(proxy)).toEqual({ ...UNTOUCHED, ...changes })
})

test.for([
  [2, 'redis'],
  [1, 'disk'],
])(
  'with %i workers on %s, purges reach unused records, and outlive a kill -9 right after the answer',
  async ([workers, kind], { inherit, larder, backend, folder }) => {
    const { uri, join } = await inherit(kind)
    const turnBack = `const { now } = Date; Date.now = () => now() - ${Date.now() - SOON_AFTER}`
    const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(turnBack)}` }
    const { proxy, admin, running } = await startSite(
      { larder: () => larder([], env), backend, folder },
      { workers, stores: { meta: uri, entity: uri } },
    )
    await put(proxy, 'same')
    for (let worker = 0; worker < workers; worker++) expect((await get(proxy, 'same')).cache).toContain('uri-miss')
    for (let worker = 0; worker < workers; worker++) expect((await get(proxy, 'empty')).cache).toContain('hit')
    await admin.send('POST', '/purge', { body: JSON.stringify({ tags: ['greetings'] }) })
    running.child.kill('SIGKILL')
    await running.exited
    expect(await outcomes(await join())).toEqual({ ...every('uri-miss'), empty: 'hit' })
  },
)

describe('a purge whose instance dies right after the answer', () => {
  /** The instance can do nothing more with the store once it has answered, nor finish what it has put off till then. */
  async function purgeAndDie({ uri, join }, clock, purge) {
    const tap = await tapStore(uri, clock.now)
    const proxy = await join(tap.uri)
    const death = signal()
    let isDead = false
    tap.before = async (method, key) => {
      // An instance that made its answer wait for the log would get through.
      if (method === 'swap' && key === 'purges') await Promise.race([death, delay(300)])
      if (isDead) throw new Error('dead')
    }
    expect((await proxy.purge(purge)).status).toBe(200)
    isDead = true
    death.fire()
    await proxy.close()
    await tap.inner.close()
  }
  const GREETINGS_GONE = { ...UNTOUCHED, en: 'uri-miss', fr: 'uri-miss' }

  test('is made lasting by the next to start', async ({ inherit, clock }) => {
    const site = await inherit('memcached')
    await purgeAndDie(site, clock, { tags: ['greetings'] })
    await (await site.join()).close()
    await site.lose(FEED_KEY)
    expect(await outcomes(await site.join())).toEqual(GREETINGS_GONE)
  })

  test('holds if it was large, and the next starts a minute later', async ({ inherit, clock }) => {
    const site = await inherit('disk')
    await purgeAndDie(site, clock, { tags: ['greetings', ...Array.from({ length: 50 }, (_, index) => `${index}`)] })
    clock.advance(60)
    expect(await outcomes(await site.join())).toMatchObject({ en: 'uri-miss', fr: 'uri-miss' })
  })

  test('holds once it has left the feed, if another instance was running', async ({ inherit, clock }) => {
    const site = await inherit('redis')
    const tap = await tapStore(site.uri, clock.now)
    const survivor = await site.join(tap.uri)
    await new Promise((polled) => {
      tap.before = (_, key) => key === 'purges' && polled()
    })
    await purgeAndDie(site, clock, { tags: ['greetings'] })
    await put(survivor, 'purged')
    await survivor.close()
    await tap.inner.close()
    await site.lose(FEED_KEY)
    expect(await outcomes(await site.join())).toMatchObject({ en: 'uri-miss', fr: 'uri-miss' })
  })
})
