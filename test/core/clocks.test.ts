import { describe, expect, test } from '../support/fixtures.ts'
import { FULL, urlOf } from './deployment.ts'

const PAGE = urlOf('/page')

describe.for(FULL ? ['disk', 'redis', 'memcached'] : ['redis'])('on %s, a soft purge', (kind) => {
  test.for([
    ['a URL', 30, { urls: [PAGE] }],
    ['a URL', -30, { urls: [PAGE] }],
    ['a tag', 30, { tags: ['news'] }],
    ['a tag', -30, { tags: ['news'] }],
  ])(
    'of %s by an instance whose clock is off by %i s holds everywhere, until one revalidation',
    async ([, seconds, named], { backend, clock, start, storeUri }) => {
      const uri = await storeUri(kind)
      const config = { stores: { meta: uri, entity: uri }, admin: { listen: '127.0.0.1:0' } }
      const skewed = await start(config, { now: () => clock.now() + seconds * 1000 })
      const punctual = await start(config)
      backend.serve('/page', ({ headers }) => ({
        status: headers['if-none-match'] ? 304 : 200,
        maxAge: 3600,
        headers: { ETag: '"1"', 'Surrogate-Key': 'news' },
      }))
      const ask = async (instance) => {
        const { cache, body } = await instance.get(PAGE)
        expect(body).toBe('hello')
        await instance.instance.flush()
        return cache
      }
      const bothHit = async () => {
        clock.advance(1)
        for (const instance of [skewed, punctual]) expect(await ask(instance)).toMatch(/^larder; hit/)
      }
      await ask(punctual)
      await bothHit()

      await skewed.purge({ ...named, soft: true })
      await expect.poll(() => ask(punctual), { timeout: 5000 }).toMatch(/fwd=stale; fwd-status=304/)
      await bothHit()

      await skewed.purge({ ...named, soft: true })
      expect(await ask(skewed)).toMatch(/fwd=stale; fwd-status=304/)
      await bothHit()

      // Nor does the purge come back when the slower clock reaches the time at which it was made.
      clock.advance(60)
      await bothHit()
      expect(backend.count('/page')).toBe(3)
    },
  )
})
