import fc from 'fast-check'
import { signal } from '../support/backend.ts'
import { describe, expect, test } from '../support/fixtures.ts'
import { until } from '../support/servers.ts'
import { KINDS } from '../support/stores.ts'

const PATHS = ['/x/1', '/x/2', '/y/1', '/y/2']
const tagOf = (path) => `tag${path.at(-1)}`
const SITE = { Host: 'site.test' }

const WEIGHTS = {
  read: 10,
  slowRead: 3,
  release: 3,
  write: 2,
  purge: 3,
  evict: 2,
  wait: 2,
  loseFeed: 0.3,
  outage: 0.5,
  restart: 0.3,
  follow: 1.5,
}
const step = fc.record({
  action: fc.oneof(
    ...Object.entries(WEIGHTS).map(([name, weight]) => ({ arbitrary: fc.constant(name), weight: weight * 10 })),
  ),
  path: fc.constantFrom(...PATHS),
  choice: fc.noBias(fc.nat(9999)),
})

const PURGES = [
  (path) => [{ urls: [`http://site.test${path}`] }, [path]],
  (path) => [{ tags: [tagOf(path)] }, PATHS.filter((other) => tagOf(other) === tagOf(path))],
  (path) => [{ prefixes: [`http://site.test${path.slice(0, 3)}`] }, PATHS.filter((other) => other[1] === path[1])],
  () => [{ all: true }, PATHS],
]

/** A site whose pages carry their version, and the versions below which no new read may fall. */
class Model {
  version = new Map(PATHS.map((path) => [path, 0]))
  acknowledged = new Map(this.version)
  held = []
  /** Fired for as long as anything is held. */
  #holding = signal()
  reads = []
  violations = []
  hits = 0
  /** A second instance, if there is one, and the versions that it must have reached. */
  other
  followed = new Map(this.version)

  constructor(backend, clock, { proxy, tap, restart }) {
    Object.assign(this, { clock, proxy, tap, startAgain: restart })
    backend.serve('/probe')
    for (const path of PATHS) backend.serve(path, (request) => this.#answer(request))
  }

  async #answer({ method, path, headers }) {
    if (method !== 'GET') return { maxAge: null }
    const etag = `"${this.version.get(path)}"`
    if (headers['x-slow']) await new Promise((resolve) => this.#hold(resolve))
    const control = 'max-age=60, stale-while-revalidate=30'
    const fields = { ETag: etag, Vary: 'X-Side', 'Surrogate-Key': tagOf(path), 'Cache-Control': control }
    return {
      status: headers['if-none-match'] === etag ? 304 : 200,
      headers: fields,
      body: `${path} ${headers['x-side']} ${etag}`,
    }
  }

  #hold(release) {
    this.held.push(release)
    this.#holding.fire()
  }

  async #change(paths, announce) {
    for (const path of paths) this.version.set(path, this.version.get(path) + 1)
    await announce()
    for (const path of paths) this.acknowledged.set(path, this.version.get(path))
  }

  async read({ path, choice }, more = {}) {
    const [proxy, floor] = this.other && choice % 4 > 1 ? [this.other, this.followed] : [this.proxy, this.acknowledged]
    const [least, side] = [floor.get(path), choice % 2]
    const reading = proxy.get(path, { ...SITE, 'X-Side': side, ...more }).then(({ body, cache }) => {
      const version = Number(new RegExp(`^${path} ${side} "(\\d+)"$`).exec(body)?.[1])
      if (!(version >= least)) this.violations.push({ path, least, body, cache })
      if (cache.includes('hit')) this.hits++
    })
    this.reads.push(reading)
    // It may have joined a fill that is being held.
    let over = false
    const parked = this.#holding.then(() => over || proxy.arrived())
    await Promise.race([reading, parked])
    over = true
  }

  slowRead(step) {
    return this.read(step, { 'X-Slow': 1 })
  }

  /** Once the second instance has seen a later purge, it has seen all before it. Then the two change places. */
  async follow() {
    if (!this.other) return
    await this.settle()
    const probe = async () => (await this.other.get('/probe', SITE)).cache.includes('hit')
    await until(probe, 'the probe to be stored')
    await this.proxy.purge({ urls: ['http://site.test/probe'] })
    await until(async () => !(await probe()), 'the second instance to follow')
    this.followed = new Map(this.acknowledged)
    ;[this.proxy, this.other] = [this.other, this.proxy]
  }

  release({ choice }) {
    this.held.splice(choice % this.held.length, 1)[0]?.()
    if (this.held.length === 0) this.#holding = signal()
  }

  write({ path }) {
    return this.#change([path], () => this.proxy.send('PUT', path, { headers: SITE }))
  }

  purge({ path, choice }) {
    const [purge, paths] = PURGES[(choice % 7) % 4](path)
    return this.#change(paths, () => this.proxy.purge(purge))
  }

  evict({ choice }) {
    return this.tap.inner.remove([...this.tap.written][choice % this.tap.written.size] ?? 'nothing')
  }

  async loseFeed() {
    const { inner } = this.tap
    await (inner.exchangeFeed
      ? inner.remove('feed')
      : inner.swap('feed', await inner.readState('feed'), Buffer.from('lost'), 60_000))
  }

  wait({ choice }) {
    this.clock.advance(choice % 70)
  }

  outage({ choice }) {
    this.tap.before = () => choice % 2 === 0 && Promise.reject(new Error('down'))
  }

  async restart() {
    await this.settle()
    await this.proxy.close()
    this.proxy = await this.startAgain()
  }

  /** Ends any outage, and lets all reads and replays finish. */
  async settle() {
    this.tap.before = () => {}
    const releasing = setInterval(() => this.release({ choice: 0 }), 1)
    await Promise.all(this.reads)
    await until(async () => (await this.proxy.purge({ tags: ['unused'] })).status === 200, 'the replay')
    clearInterval(releasing)
  }
}

const ROUTES = [{ path: '/barrier/*', cache: false }]

describe('no read is older than the last acknowledged change', () => {
  async function run(model, seed, steps) {
    for (const next of fc.sample(fc.noBias(step), { seed, numRuns: steps })) await model[next.action](next)
    await model.settle()
    expect(model.violations).toEqual([])
    expect(model.hits).toBeGreaterThan(20)
  }

  // These spend much of their time waiting for a poll of the feed.
  test.concurrent.for(['disk', 'redis', 'memcached'])(
    'on %s across two instances, once the second has followed',
    async (kind, { backend, clock, tapped }) => {
      const setup = await tapped(kind, { routes: ROUTES, stores: { hotSize: '1mb' } })
      const model = Object.assign(new Model(backend, clock, setup), { other: await setup.restart() })
      await run(model, 5, 400)
      expect(Math.min(...model.followed.values())).toBeGreaterThan(5)
    },
  )

  // The memory tier is the same in front of every store, and the tests above have it in front of the other three.
  test.for([['heap', '1mb', 1], ['heap', '6kb', 2], ...KINDS.map((kind, index) => [kind, 0, 3 + index])])(
    'on %s with a memory tier of %s, seed %i',
    ([kind, hotSize, seed], { backend, clock, tapped }) =>
      tapped(kind, { routes: ROUTES, stores: { hotSize } }).then((setup) =>
        run(new Model(backend, clock, setup), seed, 500),
      ),
  )
})
