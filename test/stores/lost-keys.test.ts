import { FEED_KEY } from '../../stores/contract.ts'
import { expect, test } from '../support/fixtures.ts'

const KEPT = ['/a', '/b']
const PURGED = ['/put', '/tag', '/folder/a', '/soft']

const HARMS = {
  lost: () => undefined,
  damaged: (bytes) => Buffer.from(bytes.map((byte, index) => (index === bytes.length >> 1 ? byte ^ 1 : byte))),
}

/** Stocks all the pages and purges some. Resolves with the pages that use each key. */
async function prepare({ proxy, tap }) {
  const users = new Map()
  for (const page of [...KEPT, ...PURGED]) {
    tap.before = (_, key) => users.set(key, new Set(users.get(key)).add(page))
    await proxy.get(`http://site.test${page}`)
  }
  await proxy.send('PUT', 'http://site.test/put')
  await proxy.purge({ tags: ['/tag'], prefixes: ['http://site.test/folder/'] })
  await proxy.purge({ urls: ['http://site.test/soft'], soft: true })
  await proxy.close()
  tap.before = () => {}
  return users
}

async function contentsOf(store, keys) {
  const items = []
  for (const key of keys) {
    const [value, state] = [await store.read(key), await store.readState(key)]
    if (value ?? state) items.push({ key, bytes: value ?? state, isState: !value })
  }
  return items
}

async function refill(store, items) {
  // Closing a heap store empties it.
  await store.close()
  for (const { key, bytes, isState } of items)
    if (bytes) await (isState ? store.swap(key, undefined, bytes, 60_000) : store.write(key, bytes, 60_000))
}

test.for(Object.keys(HARMS))(
  'a %s key of any kind costs misses for its own responses only, and never brings a purged one back',
  async (harm, { backend, tapped }) => {
    backend.serve('*', ({ path }) => ({ body: `old ${path}`, headers: { 'Cache-Tag': path } }))
    const { proxy, tap, restart } = await tapped('heap')
    const users = await prepare({ proxy, tap })
    backend.serve('*', ({ path }) => ({ body: `new ${path}`, headers: { 'Cache-Control': 'no-store' } }))
    const items = await contentsOf(tap.inner, users.keys())
    expect(new Set(items.map(({ key }) => key.split('-')[0]))).toEqual(new Set(['r', 'b', 'g', 'l', FEED_KEY]))

    const costlyToAll = []
    for (const victim of items) {
      await refill(tap.inner, [
        ...items.filter((item) => item !== victim),
        { ...victim, bytes: HARMS[harm](victim.bytes) },
      ])
      const concerned = [...users.get(victim.key)]
      const purged = PURGED.filter((page) => concerned.includes(page))
      const restarted = await restart()
      const ask = (pages) => Promise.all(pages.map((page) => restarted.get(`http://site.test${page}`)))
      const [ofKept, ofPurged] = await Promise.all([ask(KEPT), ask(purged)])
      await restarted.close()

      const missed = KEPT.filter((_, index) => !ofKept[index].cache.includes('hit'))
      // All pages use the feed, and none depends on it.
      expect(victim.key === FEED_KEY ? [] : concerned, victim.key).toEqual(expect.arrayContaining(missed))
      expect(
        [...ofKept, ...ofPurged].map(({ body }) => body),
        victim.key,
      ).toEqual([
        ...KEPT.map((page) => expect.stringMatching(`^(old|new) ${page}$`)),
        ...purged.map((page) => `new ${page}`),
      ])
      if (missed.length === KEPT.length) costlyToAll.push(victim.key[0])
    }
    // The generations of everything, and of the prefix `/` on this host and on any.
    expect(costlyToAll).toEqual(['g', 'g', 'g'])
  },
)
