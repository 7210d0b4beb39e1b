import { onTestFinished } from 'vitest'
import { describe, expect, test } from '../support/fixtures.ts'
import { startCluster, startMemcached, startRedis, startSentinel } from '../support/servers.ts'

const SITE = { Host: 'site.test' }
const events = (proxy) => proxy.lines.filter(({ store }) => store).map(({ msg }) => msg)
const recovered = (proxy) => expect.poll(() => events(proxy).at(-1)).toBe('store is back')

async function own(starting) {
  const server = await starting
  onTestFinished(() => server.close())
  return server
}

describe.for(['redis', 'memcached'])('%s', (kind) => {
  async function arrange(more = {}) {
    const server = await own(kind === 'redis' ? startRedis() : startMemcached())
    const uri = `${kind}://${server.host}`
    return {
      server,
      config: { stores: { meta: uri, entity: uri, timeout: '500ms', ...more }, admin: { listen: '127.0.0.1:0' } },
    }
  }

  test.for([
    ['killed', 'kill', 'start'],
    ['frozen', 'freeze', 'thaw'],
  ])(
    '%s: every request is answered, the memory tier goes on, and it is logged once',
    async ([, harm, heal], { backend, start }) => {
      const { server, config } = await arrange()
      const proxy = await start(config)
      backend.serve('*', ({ path }) => ({ body: path }))
      await proxy.get('/before')
      await server[harm]()
      for (let round = 0; round < 3; round++) {
        const paths = ['/before', ...Array.from({ length: 20 }, (_, index) => `/during/${index}`)]
        expect((await Promise.all(paths.map((path) => proxy.get(path)))).map(({ body }) => body)).toEqual(paths)
      }
      expect(backend.requests).toHaveLength(21)
      expect((await proxy.admin.get('/readyz')).status).toBe(200)
      await server[heal]()
      await recovered(proxy)
      expect(events(proxy)).toEqual(['store is down', 'store is back'])
      // A restarted store has a new feed. A purge is answered only once the proxy has read that.
      await expect.poll(async () => (await proxy.purge({ tags: ['none'] })).status).toBe(200)
      await proxy.get('/after', SITE)
      await proxy.instance.flush()
      expect((await (await start(config)).get('/after', SITE)).cache).toMatch(/hit/)
    },
  )

  test('a stop right after the thaw still delivers the purges that were waiting', async ({ backend, start }) => {
    const { server, config } = await arrange()
    const proxy = await start(config)
    backend.serve('/a')
    await proxy.get('/a', SITE)
    await proxy.instance.flush()
    server.freeze()
    await expect.poll(() => events(proxy)).toEqual(['store is down'])
    await proxy.purge({ urls: ['http://site.test/a'] })
    server.thaw()
    await proxy.close()
    expect((await (await start(config)).get('/a', SITE)).cache).toMatch(/uri-miss/)
  })

  test('the proxy starts while it is down', async ({ backend, start }) => {
    const { server, config } = await arrange({ hotSize: 0 })
    await server.kill()
    const proxy = await start(config)
    backend.serve('/a')
    expect((await proxy.get('/a')).status).toBe(200)
    expect(proxy.lines.find(({ store }) => store).error).toContain('ECONNREFUSED')
    await server.start()
    await expect.poll(async () => (await proxy.get('/a')).cache).toMatch(/hit/)
  })

  test('a write and a purge during a freeze hold at once, and everywhere after the thaw', async ({
    backend,
    start,
  }) => {
    const { server, config } = await arrange()
    const [writer, reader] = [await start(config), await start(config)]
    const read = async (proxy) => [(await proxy.get('/a', SITE)).body, (await proxy.get('/b', SITE)).body]
    backend.serve('*', { body: 'old' })
    await read(writer)
    await read(reader)
    server.freeze()
    backend.serve('*', { body: 'new' })
    await writer.send('PUT', '/a', { headers: SITE })
    expect(await writer.purge({ urls: ['http://site.test/b'] })).toMatchObject({
      status: 202,
      json: { state: 'pending' },
    })
    expect(await read(writer)).toEqual(['new', 'new'])
    server.thaw()
    await expect.poll(() => read(reader)).toEqual(['new', 'new'])
    expect([await read(writer), await read(await start(config))]).toEqual(Array(2).fill(['new', 'new']))
  })
})

test.for([
  [
    'memcached',
    async () => {
      const servers = [await own(startMemcached()), await own(startMemcached()), await own(startMemcached())]
      return { servers, uri: `memcached://${servers.map(({ host }) => host)}` }
    },
  ],
  ['Redis Cluster', () => own(startCluster())],
])('%s: with one of three servers dead, the others still hit', async ([, arrange], { backend, start }) => {
  const { servers, uri } = await arrange()
  const proxy = await start({ stores: { meta: uri, entity: 'heap:', hotSize: 0 } })
  backend.serve('*')
  const hits = async () => {
    const answers = await Promise.all(Array.from({ length: 90 }, (_, index) => proxy.get(`/${index}`)))
    expect(answers.filter(({ status }) => status !== 200)).toEqual([])
    await proxy.instance.flush()
    return answers.filter(({ cache }) => cache.includes('hit')).length
  }
  expect([await hits(), await hits()]).toEqual([0, 90])
  await servers[1].kill()
  await hits()
  expect(await hits()).toSatisfy((count) => count > 30 && count < 85)
})

test('a Sentinel failover fails no request, and purges go on', async ({ backend, start }) => {
  const { uri, master, replica } = await own(startSentinel())
  const proxy = await start({ stores: { meta: uri, entity: uri, hotSize: 0 }, admin: { listen: '127.0.0.1:0' } })
  backend.serve('*', (_, n) => ({ body: `v${n}` }))
  await proxy.get('/a')
  await proxy.instance.flush()
  await expect.poll(() => replica.cli('keys', '*:r-*')).toContain('r-')
  await master.kill()
  const statuses = new Set()
  await expect
    .poll(async () => statuses.add((await proxy.get('/b')).status) && events(proxy).at(-1))
    .toBe('store is back')
  expect([...statuses]).toEqual([200])
  await expect.poll(async () => (await proxy.get('/a')).body).toBe('v1')
  await expect.poll(async () => (await proxy.purge({ all: true })).status).toBe(200)
  expect((await proxy.get('/a')).body).not.toBe('v1')
})

test('a wrong password is named in the log, and not shown', async ({ start }) => {
  const server = await own(startRedis('--requirepass', 'right'))
  const proxy = await start({ stores: { meta: `redis://:hunter2@${server.host}` } })
  expect(proxy.lines[0]).toMatchObject({ msg: 'store is down', error: expect.stringContaining('WRONGPASS') })
  expect(JSON.stringify(proxy.lines)).not.toContain('hunter2')
})

test.for(['allkeys-lru', 'noeviction'])(
  'a full Redis with %s: right bodies, a TTL on every key, and purges work',
  async (policy, { backend, start }) => {
    const server = await own(startRedis('--maxmemory', '4mb', '--maxmemory-policy', policy))
    const uri = `redis://${server.host}`
    const proxy = await start({ stores: { meta: uri, entity: uri, hotSize: 0 }, admin: { listen: '127.0.0.1:0' } })
    for (const version of [1, 2]) {
      const bodyOf = (path) => `${path} ${version} `.repeat(5000)
      backend.serve('*', ({ path }) => ({ body: bodyOf(path) }))
      for (let i = 0; i < 400; i++)
        expect((await proxy.get(`/${(i * i) % 331}`)).body === bodyOf(`/${(i * i) % 331}`)).toBe(true)
      expect((await proxy.purge({ all: true })).status).toBe(200)
    }
    expect(server.cli('info', 'stats', 'errorstats')).toMatch(
      policy === 'noeviction' ? /errorstat_OOM/ : /evicted_keys:[1-9]/,
    )
    expect(server.cli('info', 'keyspace')).toMatch(/keys=(\d+),expires=\1,/)
    expect(server.cli('info', 'commandstats')).not.toMatch(/cmdstat_(keys|scan|flush)/)
  },
)
