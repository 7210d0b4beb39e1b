import { Router } from '../../src/proxy/router.ts'
import { signal } from '../support/backend.ts'
import { describe, expect, settingsOf, test } from '../support/fixtures.ts'
import { tapStore } from '../support/stores.ts'
import { BROWSERS, pageVaryingOn, VALUES } from './browsers.ts'
import { listOf, urlOf } from './deployment.ts'

const PAGE = urlOf('/a')
const ask = (proxy, agent) => proxy.get(PAGE, { 'User-Agent': `${agent}` })
const isHit = ({ cache }) => cache.includes('; hit')

test.for([
  ['heap', 'Cookie'],
  ['disk', 'User-Agent'],
  ['redis', 'Accept-Language'],
  ['memcached', 'User-Agent'],
  ['custom', 'User-Agent'],
])(
  `%s: ${BROWSERS} values of %s at once on two instances all hit on a third`,
  async ([kind, field], { backend, start, storeUri, clock }) => {
    const isTapped = kind === 'heap' || kind === 'custom'
    const uri = isTapped ? (await tapStore('heap:', clock.now, { plain: kind === 'custom' })).uri : await storeUri(kind)
    const [one, two, third] = await Promise.all(listOf(3, () => start({ stores: { meta: uri, entity: uri } })))
    backend.serve('/a', pageVaryingOn(field, { 'Cache-Control': 'public, max-age=600', 'Content-Language': 'en' }))
    const values = listOf(BROWSERS, VALUES[field])
    const visit = async (proxies) => {
      const answers = await Promise.all(
        values.map((value, i) => proxies[i % proxies.length].get(PAGE, { [field]: value })),
      )
      expect(answers.map(({ body }) => body)).toEqual(values)
      return answers
    }
    await visit([one, two])
    await Promise.all([one.instance.flush(), two.instance.flush()])
    expect((await visit([third])).filter(isHit)).toHaveLength(BROWSERS)
    expect(backend.count('/a')).toBe(BROWSERS)
  },
)

describe('of 20 variants, most of which are stored apart from their record,', () => {
  async function arrange({ backend, tapped, clock }, config = {}) {
    const made = await tapped('heap', config)
    backend.serve('/a', (request) => {
      const agent = request.headers['user-agent']
      const page = pageVaryingOn('User-Agent', { ETag: `"${agent}"`, 'Cache-Tag': `agent-${agent}` })(request)
      return request.headers['if-none-match'] ? { ...page, status: 304, body: '' } : page
    })
    for (let agent = 0; agent < 20; agent++) {
      await ask(made.proxy, agent)
      clock.advance(10)
    }
    expect((await made.tap.contents('v-')).size).toBe(13)
    const misses = async () => {
      const answers = []
      for (let agent = 0; agent < 20; agent++) answers.push(await ask(made.proxy, agent))
      expect(answers.map(({ body }) => body)).toEqual(listOf(20, String))
      return answers.filter((answer) => !isHit(answer)).map(({ body }) => Number(body))
    }
    return { ...made, misses }
  }

  test('a write takes all, and a tag only its own', async ({ backend, tapped, clock }) => {
    const { proxy, misses } = await arrange({ backend, tapped, clock })
    await proxy.purge({ tags: ['agent-2', 'agent-19'] })
    expect([await misses(), await misses()]).toEqual([[2, 19], []])
    await proxy.send('PUT', PAGE, { headers: { 'User-Agent': 'writer' } })
    expect([await misses(), await misses()]).toEqual([listOf(20, Number), []])
  })

  test('a stale one is validated, and leaves nothing behind', async ({ backend, tapped, clock }) => {
    const { proxy, tap, misses } = await arrange({ backend, tapped, clock })
    await proxy.purge({ tags: ['agent-2'], soft: true })
    expect((await ask(proxy, 2)).cache).toContain('fwd=stale; fwd-status=304')
    expect([await misses(), (await tap.contents('v-')).size]).toEqual([[], 13])
  })

  test("one that is lost, damaged or another's costs only its own miss", async ({ backend, tapped, clock }) => {
    const { tap, misses } = await arrange({ backend, tapped, clock })
    const [[lost], [damaged, bytes], [swapped], [, another]] = await tap.contents('v-')
    await tap.inner.remove(lost)
    await tap.inner.write(damaged, bytes.subarray(0, -1), 600_000)
    await tap.inner.write(swapped, another, 600_000)
    expect([await misses(), await misses()]).toEqual([[0, 1, 2], []])
  })

  test('the oldest goes beyond maxVariants, with its head and body', async ({ backend, tapped, clock }) => {
    const { proxy, tap } = await arrange({ backend, tapped, clock }, { cache: { maxVariants: 20 } })
    await ask(proxy, 20)
    expect([(await tap.contents('v-')).size, (await tap.contents('b-')).size]).toEqual([13, 20])
    expect([await ask(proxy, 1), await ask(proxy, 0)].map(isHit)).toEqual([true, false])
  })

  test('a hit reads one of them, and explain all', async ({ backend, tapped, clock }) => {
    const { proxy, tap } = await arrange({ backend, tapped, clock })
    let reads = 0
    tap.before = (_, key) => {
      if (key.startsWith('v-')) reads++
    }
    expect([isHit(await ask(proxy, 3)), reads]).toEqual([true, 1])
    const { body } = await proxy.admin.get(`/explain?url=${PAGE}`)
    expect(JSON.parse(body).variants).toHaveLength(20)
  })
})

describe("a record's lock", () => {
  test('keeps a second instance from writing over the variant of the first', async ({ backend, tapped, clock }) => {
    const { proxy, tap, restart } = await tapped('heap', { stores: { hotSize: 1 } })
    const other = await restart()
    backend.serve('/a', pageVaryingOn('User-Agent'))
    const [writing, gate, contending] = [signal(), signal(), signal()]
    tap.before = (method, key) => {
      if (method !== 'write' || !key.startsWith('r-')) return
      // Without a lock, the second gets as far as its own write.
      tap.before = (method, key) => /^(?:swapValue w|write r)-/.test(`${method} ${key}`) && contending.fire()
      writing.fire()
      return gate
    }
    await ask(proxy, 'first')
    await writing
    await ask(other, 'second')
    await contending
    gate.fire()
    await Promise.all([proxy.instance.flush(), other.instance.flush()])
    clock.advance(10)
    expect([await ask(other, 'first'), await ask(proxy, 'second')].map(isHit)).toEqual([true, true])
  })

  test.for(['is refused', 'was left by a dead process'])(
    'that %s keeps no variant out',
    async (fate, { backend, tapped, clock }) => {
      const { proxy, tap } = await tapped('heap')
      backend.serve('/a', pageVaryingOn('User-Agent'))
      let tries = 0
      tap.before = async (method, key) => {
        if (method !== 'swapValue' || !key.startsWith('w-')) return
        if (fate === 'is refused') throw new Error('full')
        if (tries++ === 0) await tap.inner.write(key, Buffer.from('held'), 5000)
        else clock.advance(2)
      }
      await ask(proxy, 'first')
      clock.advance(10)
      expect(isHit(await ask(proxy, 'first'))).toBe(true)
    },
  )

  test('is not taken for a URL that does not vary', async ({ backend, tapped }) => {
    const { proxy, tap } = await tapped('heap')
    const kinds = new Set()
    tap.before = (_, key) => void kinds.add(key.slice(0, 2))
    backend.serve('/a')
    await proxy.get(PAGE)
    expect(['r-', 'w-'].map((kind) => kinds.has(kind))).toEqual([true, false])
  })
})

test("one URL's variants leave half of the memory tier to the others", async ({ backend, tapped }) => {
  const { proxy, tap } = await tapped('heap', { stores: { hotSize: '1mb' } })
  backend.serve('/a', { headers: { Vary: 'User-Agent' }, body: 'x'.repeat(100_000) })
  backend.serve('/b', { body: 'y'.repeat(100_000) })
  await proxy.get('/b')
  for (let agent = 0; agent < 12; agent++) await ask(proxy, agent)
  await proxy.instance.flush()
  for (const key of (await tap.contents('r-')).keys()) await tap.inner.remove(key)
  expect(isHit(await proxy.get('/b'))).toBe(true)
})

test.for([
  [undefined, 'route=M6tEwHveRG2oV5VO.0'],
  [32, 'route=M6tEwHveRG2oV5VO.0'],
  [256, 'route=ZeZ8-canQWq68_wF.0'],
])('a conditional route with a maxVariants of %s keeps the partition of format 1', ([maxVariants, name]) => {
  const settings = settingsOf({ upstream: 'app', cache: { maxVariants }, routes: [{ method: 'GET' }] })
  expect(new Router(settings).all[0].partition).toBe(name)
})
