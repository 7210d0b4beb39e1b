import { setImmediate } from 'node:timers/promises'
import { Bodies, partKeys } from '../../src/cache/storage/bodies.ts'
import { expect, patterned, test } from '../support/fixtures.ts'
import { openStore } from '../support/stores.ts'

const BODY = patterned(4_200_000)
const events = (proxy): string[] => proxy.lines.filter(({ store }) => store).map(({ msg }) => msg)
const isFourthPart = (method: string, key: string): boolean => method === 'write' && key.endsWith('-3')

test('a local store that stalls under a large body is not down, and takes the body', async ({ backend, tapped }) => {
  const { proxy: first, tap, restart } = await tapped('heap', { stores: { timeout: '100ms' } })
  await first.close()
  Object.assign(await openStore(tap.uri), { local: true })
  const proxy = await restart()
  backend.serve('/large', { body: BODY })
  backend.serve('/small')
  let release = (): void => {}
  const gate = new Promise<void>((resolve) => {
    release = resolve
  })
  let stalled = false
  tap.before = (method, key) => {
    stalled ||= isFourthPart(method, key)
    return stalled && gate
  }
  const download = proxy.get('/large')
  await expect.poll(() => stalled).toBe(true)
  // The fixture's client would wait for the stalled write.
  expect(await (await fetch(`${proxy.url}/small`)).text()).toBe('hello')
  release()
  await download
  await proxy.instance.flush()
  expect([(await proxy.get('/large')).cache, events(proxy)]).toEqual([expect.stringMatching(/hit/), []])
})

test('a large body outlasts a short outage', async ({ backend, tapped }) => {
  const { proxy, tap } = await tapped('heap')
  backend.serve('/large', { body: BODY })
  let down = false
  tap.before = (method, key) => {
    down ||= isFourthPart(method, key)
    if (down) throw new Error('gone')
  }
  const download = proxy.get('/large')
  await expect.poll(() => events(proxy)).toEqual(['store is down'])
  tap.before = () => {}
  await download
  await proxy.instance.flush()
  expect((await proxy.get('/large')).bytes.equals(BODY)).toBe(true)
  expect([backend.seen('/large').length, events(proxy)]).toEqual([1, ['store is down', 'store is back']])
})

test('a large body is not wasted if its record comes too late', async ({ backend, tapped }) => {
  const { proxy, tap } = await tapped('heap')
  backend.serve('/large', { body: BODY })
  let failures = 1
  tap.before = (method, key) =>
    method === 'write' && key.startsWith('r-') && failures-- > 0 && Promise.reject(new Error('late'))
  await proxy.get('/large')
  expect([(await proxy.get('/large')).cache, failures]).toEqual([expect.stringMatching(/hit/), -1])
})

test('the parts of a body are renewed a few at a time, since a store may have to move their bytes', async () => {
  const renewed = []
  let [atOnce, most] = [0, 0]
  async function keep(key) {
    most = Math.max(most, ++atOnce)
    await setImmediate()
    atOnce--
    return renewed.push(key) > 0
  }
  const name = { digest: 'a', size: 50 * 1024 * 1024, checksums: [] }
  expect(await new Bodies({ keep }, () => {}).keep(name, 1000)).toBe(true)
  expect([most, renewed]).toEqual([4, expect.arrayContaining(partKeys(name))])
})
