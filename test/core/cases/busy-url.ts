import { setTimeout as delay } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { listOf, urlOf } from '../deployment.ts'

const WRITES = 20
const READS = 200

export function busyUrl(site) {
  /** For 2 s, a write every 100 ms and a read every 10 ms, of a page that takes 300 ms. The readers take turns. */
  async function readWhileWriting(path, write, readers) {
    let version = 0
    let answered = 0
    site.backend.serve(path, async ({ method }) => {
      if (method !== 'GET') return { status: 204 }
      const body = `${version}`
      await delay(300)
      return { body, headers: { 'Surrogate-Key': path } }
    })
    const keepWriting = async () => {
      while (version < WRITES) {
        const pause = delay(100)
        version++
        await write(path)
        answered = version
        await pause
      }
    }
    const read = async (index) => {
      await delay(10 * index)
      const reader = readers[index % readers.length]
      const due = answered
      const { status, body } = await reader.get(urlOf(path))
      expect(status).toBe(200)
      return { reader, due, got: Number(body) }
    }
    const [, ...reads] = await Promise.all([keepWriting(), ...listOf(READS, read)])
    return {
      fetches: site.backend.seen(path).filter(({ method }) => method === 'GET').length,
      // Only the instance that took a write knows of it at once.
      outdated: reads
        .filter(({ reader, due, got }) => reader === site.proxy && got < due)
        .map(({ due, got }) => `version ${got} after write ${due}`),
    }
  }

  const put = (path) => site.proxy.send('PUT', urlOf(path))

  test.for([
    ['PUTs', '/busy/put', put],
    ['purges of its URL', '/busy/url', (path) => site.purge({ urls: [urlOf(path)] })],
    ['purges of its tag', '/busy/tag', (path) => site.purge({ tags: [path] })],
  ])(
    'the readers of a page share fetches between %s, and get nothing outdated',
    async ([, path, write], { expect }) => {
      const { fetches, outdated } = await readWhileWriting(path, write, [site.proxy])
      expect(outdated).toEqual([])
      expect(fetches).toBeLessThanOrEqual(2 * WRITES)
    },
  )

  if (site.store !== 'redis') return

  test('the readers of a page share fetches between PUTs across two instances', async ({ expect }) => {
    const second = await site.second()
    const { fetches, outdated } = await readWhileWriting('/busy/fleet', put, [site.proxy, second])
    expect(outdated).toEqual([])
    expect(fetches).toBeLessThanOrEqual(2 * WRITES)
    await expect.poll(async () => (await second.get(urlOf('/busy/fleet'))).body).toBe(`${WRITES}`)
  })
}
