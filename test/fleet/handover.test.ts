import { rmSync, writeFileSync } from 'node:fs'
import { describe, expect, patterned } from '../support/fixtures.ts'
import { startMemcached, startRedis, until } from '../support/servers.ts'
import { test as base, IN_TURN } from './site.ts'

const test = base.extend({
  /** A store server that is this test's alone. */
  own: async ({}, use) => {
    const servers = []
    await use(async (kind, ...args) => {
      const server = await (kind === 'redis' ? startRedis : startMemcached)(...args)
      servers.push(server)
      return Object.assign(server, { uri: `${kind}://${server.host}` })
    })
    await Promise.all(servers.map((server) => server.close()))
  },
})

const distinct = (answers) => [...new Set(answers.map(({ body }) => body))].sort()

/** One request fetches, and its answer is held until a crowd waits on every worker. The first answer is its own. */
async function behind({ backend, proxy }, path, spec, headersFor = (_) => ({})) {
  const held = backend.hold(path, spec)
  const first = proxy.get(path, headersFor(0))
  await held.received
  const rest = proxy.crowd(12, path, (index) => headersFor(index + 1))
  await proxy.arrived()
  await held.release()
  return [await first, ...(await rest)]
}

async function sharesOneFetch(world, path) {
  const body = patterned(600_000)
  const answers = await behind(world, path, { body, headers: { 'Content-Type': 'image/png' } })
  const wrong = answers.filter(({ bytes, headers }) => !bytes.equals(body) || headers['content-type'] !== 'image/png')
  expect([wrong.length, world.backend.count(path)]).toEqual([0, 1])
}

async function keepsUsersApart(world) {
  const { backend } = world
  backend.serve('/vary', ({ headers }) => ({ headers: { Vary: 'X-A' }, body: headers['x-a'] }))
  const variants = await behind(world, '/vary', { headers: { Vary: 'X-A' }, body: '0' }, (i) => ({ 'X-A': i % 2 }))
  expect(variants.map(({ body }) => body).join('')).toBe('0101010101010')

  backend.serve('/account', { body: 'anonymous' })
  const [alice, ...others] = await behind(world, '/account', { body: 'alice' }, (i) => (i ? {} : { Cookie: 'alice' }))
  expect([alice.body, distinct(others)]).toEqual(['alice', ['anonymous']])

  // A guessed lifetime is not for those who are signed in.
  const guessed = { maxAge: null, headers: { 'Last-Modified': new Date(0).toUTCString() } }
  backend.serve('/home', ({ headers }) => ({ ...guessed, body: headers.cookie }))
  const homes = await behind(world, '/home', { ...guessed, body: '0' }, (i) => (i ? { Cookie: `${i}` } : {}))
  expect(homes.map(({ body }) => Number(body))).toEqual(homes.map((_, index) => index))
}

async function keepsPurgesFinal({ backend, proxy, admin }) {
  const purge = (request) => admin.send('POST', '/purge', { body: JSON.stringify(request) })
  const changes = {
    '/written': (path) => proxy.send('PUT', path),
    '/by-url': (path) => purge({ urls: [proxy.url + path] }),
    '/by-tag': (path) => purge({ tags: [path] }),
    '/softly': (path) => purge({ tags: [path], soft: true }),
  }
  for (const [path, change] of Object.entries(changes)) {
    let version = 0
    const page = () => ({ headers: { 'Surrogate-Key': path }, body: `${version}` })
    const edit = () => {
      version++
      return change(path)
    }
    backend.serve(path, page)

    // While the others wait for the fetch.
    const held = backend.hold(path, page())
    const early = proxy.crowd(6, path)
    await held.received
    await edit()
    const late = proxy.crowd(6, path)
    await held.release()
    expect([path, distinct(await late)]).toEqual([path, ['1']])
    await early

    // After one worker has handed its response over, and before the others ask for it.
    await edit()
    await proxy.get(path)
    await edit()
    expect([path, distinct(await proxy.crowd(6, path))]).toEqual([path, ['3']])

    // At whichever step of a hand-over it happens to come.
    for (let round = 0; round < 5; round++) {
      await edit()
      const racing = proxy.crowd(3, path)
      await edit()
      expect([path, distinct(await proxy.crowd(3, path))]).toEqual([path, [`${version}`]])
      await racing
    }
  }
}

describe('three workers', () => {
  test.for([
    ['redis', 'freeze'],
    ['memcached', 'kill'],
  ])('%s, %s: one fetch, users apart, and purges final', async ([kind, harm], { backend, site, own }) => {
    const server = await own(kind)
    const stores = { meta: server.uri, entity: server.uri, timeout: harm === 'freeze' ? 3 : 10 }
    const world = { backend, ...(await site({ workers: 3, stores }, IN_TURN)) }
    await server[harm]()
    for (let process = 0; process < 4; process++) await world.running.logged('store is down')
    await sharesOneFetch(world, '/a')
    await keepsUsersApart(world)
    await keepsPurgesFinal(world)
    // The purge still waits for the store, which must not keep the workers from sharing the next fetch.
    backend.serve('/b')
    await world.proxy.send('PUT', '/b')
    backend.requests.length = 0
    await sharesOneFetch(world, '/b')
  })

  test('a store that is down from the start: one fetch, one validation, and no wait for a large body', async ({
    backend,
    site,
    own,
  }) => {
    const server = await own('redis')
    await server.kill()
    const { proxy, admin } = await site({ workers: 3, stores: { meta: server.uri, entity: server.uri } }, IN_TURN)
    await sharesOneFetch({ backend, proxy }, '/a')

    backend.serve('/b', { headers: { ETag: '"1"' } })
    for (let i = 0; i < 9; i++) await proxy.get('/b')
    await admin.send('POST', '/purge', { body: JSON.stringify({ urls: [`${proxy.url}/b`], soft: true }) })
    backend.requests.length = 0
    const validated = await behind({ backend, proxy }, '/b', { status: 304, headers: { 'X-Validated': 'yes' } })
    expect(validated.map(({ body, headers }) => `${body} ${headers['x-validated']}`)).toEqual(
      Array(13).fill('hello yes'),
    )
    expect(backend.seen('/b').map(({ headers }) => headers['if-none-match'])).toEqual(['"1"'])

    // Nothing ends these bodies until every worker has asked for its own.
    const large = Buffer.alloc(5_000_000)
    const head = { headers: { 'Content-Length': large.length } }
    const streams = Promise.all(Array.from({ length: 3 }, () => backend.stream('/large', head)))
    backend.serve('/large', { body: large })
    const answers = proxy.crowd(6, '/large')
    for (const stream of await streams) stream.end(large)
    expect((await answers).map(({ bytes }) => bytes.length)).toEqual(Array(6).fill(large.length))
  })

  test('with only the entity store down, two instances cause one fetch each', async ({ backend, site, own }) => {
    const [meta, entity] = [await own('redis'), await own('memcached')]
    await entity.kill()
    const config = { workers: 2, stores: { meta: meta.uri, entity: entity.uri } }
    const fleet = [(await site(config, IN_TURN)).proxy, (await site(config, IN_TURN)).proxy]
    await sharesOneFetch({ backend, proxy: fleet[0] }, '/a')
    backend.serve('/b')
    const held = backend.hold('/b')
    const answers = Promise.all(fleet.map((proxy) => proxy.crowd(8, '/b', () => ({ Host: 'site.test' }))))
    await Promise.all(fleet.map((proxy) => proxy.arrived()))
    await held.release()
    expect([distinct((await answers).flat()), backend.count('/b')]).toEqual([['hello'], 2])
  })

  test('a store that is too full for the response: one fetch', async ({ backend, site, own }) => {
    const server = await own('redis', '--maxmemory-policy', 'noeviction')
    const world = {
      backend,
      ...(await site({ workers: 3, stores: { meta: server.uri, entity: server.uri } }, IN_TURN)),
    }
    server.cli('config', 'set', 'maxmemory', 1)
    await sharesOneFetch(world, '/a')
    expect(server.cli('info', 'errorstats')).toContain('errorstat_OOM')
  })

  test('a disk store whose directory is lost: one fetch', async ({ backend, site, storeUri }) => {
    const uri = await storeUri('disk')
    const world = { backend, ...(await site({ workers: 3, stores: { meta: uri, entity: uri } }, IN_TURN)) }
    const directory = uri.slice('disk:'.length)
    // The workers may make it again in between.
    await until(() => {
      try {
        rmSync(directory, { recursive: true, force: true })
        writeFileSync(directory, '')
        return true
      } catch {
        return false
      }
    }, 'a file in place of the directory')
    // Until then, one may yet find a new feed, which would void the fetch.
    for (let process = 0; process < 4; process++) await world.running.logged('store is down')
    await sharesOneFetch(world, '/a')
  })
})
