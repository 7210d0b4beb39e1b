import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { Redis } from 'ioredis'
import { expect, test } from '../support/fixtures.ts'
import { Wire } from '../support/wire.ts'

/** Each puts the fixture's bytes in place without Larder's own code, and returns the store's URI. */
const RESTORE = {
  disk(items, _, folder) {
    for (const [name, bytes] of items) {
      mkdirSync(dirname(join(folder, name)), { recursive: true })
      writeFileSync(join(folder, name), bytes)
    }
    return `disk:${folder}`
  },
  async redis(items, farm) {
    const uri = `redis://${(await farm.server('redis')).host}`
    const client = new Redis(uri)
    for (const [key, bytes] of items) await client.set(key, bytes, 'EX', 600)
    client.disconnect()
    return uri
  },
  async memcached(items, farm) {
    const { host, port } = await farm.server('memcached')
    const wire = await Wire.to(port)
    await wire.send(
      `${items.map(([key, bytes]) => `set ${key} 0 600 ${bytes.length}\r\n${bytes.toString('latin1')}\r\n`).join('')}quit\r\n`,
    )
    await wire.all()
    return `memcached://${host}`
  },
}

test.for(Object.keys(RESTORE))(
  'format 1 on %s opens whole, with its variants, tags and purges',
  async (kind, { start, farm, folder, clock }) => {
    const fixture = JSON.parse(
      gunzipSync(readFileSync(new URL(`../fixtures/format-1/${kind}.json.gz`, import.meta.url))),
    )
    const items = Object.entries(fixture).map(([name, base64]) => [name, Buffer.from(base64, 'base64')])
    const uri = await RESTORE[kind](items, farm, folder)
    clock.time = Date.UTC(2026, 0, 1, 0, 10)
    const proxy = await start({ stores: { meta: uri, entity: uri }, admin: { listen: '127.0.0.1:0' } })
    const get = (path, headers) => proxy.get(`http://example.com${path}`, headers)

    const cache = 'larder; hit; ttl=3000'
    expect(await get('/greeting', { 'Accept-Language': 'en' })).toMatchObject({
      cache,
      body: 'hello',
      headers: { age: '600', etag: '"en"' },
    })
    expect(await get('/greeting', { 'Accept-Language': 'fr' })).toMatchObject({ cache, body: 'bonjour' })
    expect(await get('/same')).toMatchObject({ cache, body: 'hello' })
    expect(await get('/empty')).toMatchObject({ cache, status: 204 })
    expect((await get('/parts')).bytes.equals(Buffer.alloc(512 * 1024 + 5, 'part '))).toBe(true)
    expect((await get('/purged')).status).toBe(404)
    await proxy.purge({ tags: ['greetings'] })
    expect((await get('/greeting', { 'Accept-Language': 'fr' })).status).toBe(404)
  },
)

test('a record of a later version is a miss', async ({ backend, tapped }) => {
  const { proxy, tap } = await tapped('heap')
  backend.serve('/a')
  await proxy.get('/a')
  const [[key, record]] = await tap.contents('r-')
  await tap.inner.write(key, Buffer.from(record.toString().replace('larder/1', 'larder/2')), 60_000)
  expect((await proxy.get('/a')).cache).toBe('larder; fwd=uri-miss; stored')
})
