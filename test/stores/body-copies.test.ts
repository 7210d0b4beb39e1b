import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { z } from 'zod'
import { seal, unseal } from '../../src/cache/storage/envelope.ts'
import { HEADER_SIZE } from '../../stores/disk/value-file.ts'
import { expect, patterned, test } from '../support/fixtures.ts'

const SITE = { Host: 'site.test' }

async function arrange({ start, folder }, stores = {}) {
  const uri = `disk:${folder}`
  const proxy = await start({ stores: { meta: uri, entity: uri, hotSize: 0, ...stores } })
  const files = (kind) =>
    readdirSync(folder, { recursive: true })
      .filter((name) => basename(name).startsWith(kind))
      .map((name) => join(folder, name))
  async function get(path, headers = {}) {
    const answer = await proxy.get(path, { ...SITE, ...headers })
    await proxy.instance.flush()
    return answer
  }
  return { get, files }
}

test('on disk, a body is copied into its record only if both fit in one block', async ({ backend, start, folder }) => {
  const { get, files } = await arrange({ start, folder })
  const sizes = [1, 1024, ...Array.from({ length: 60 }, (_, index) => 2300 + 10 * index), 4096]
  for (const size of sizes) backend.serve(`/${size}`, { body: patterned(size) })
  for (const size of sizes) await get(`/${size}`)
  const largest = Math.max(...files('r-').map((file) => statSync(file).size))
  expect(largest).toSatisfy((size) => size > 4080 && size <= 4096)

  for (const file of files('b-')) rmSync(file)
  const hits = []
  for (const size of sizes) {
    const { bytes, cache } = await get(`/${size}`)
    expect(bytes.equals(patterned(size))).toBe(true)
    if (cache.includes('hit')) hits.push(size)
  }
  expect(hits).toEqual(sizes.slice(0, hits.length))
  expect(hits.at(-1)).toSatisfy((size) => size > 2300 && size < 2900)
})

test.for([['ZXZpbCE='], ['aGVsbA=='], ['%%%'], [5]])(
  'a copy of %j is passed over for the body itself',
  async ([copy], { backend, start, folder }) => {
    const { get, files } = await arrange({ start, folder })
    backend.serve('/a')
    await get('/a')
    const [file] = files('r-')
    const bytes = readFileSync(file)
    const record = unseal(bytes.subarray(HEADER_SIZE), z.any())
    expect(record.responses[0].copy).toBe(btoa('hello'))
    record.responses[0].copy = copy
    writeFileSync(file, Buffer.concat([bytes.subarray(0, HEADER_SIZE), seal(record)]))
    expect(await get('/a')).toMatchObject({ body: 'hello', cache: expect.stringContaining('hit') })
  },
)

test('each variant gets its own body, whichever has the copy', async ({ backend, start, folder }) => {
  const { get } = await arrange({ start, folder })
  backend.serve('/a', ({ headers }) => ({ body: headers['x-a'], headers: { Vary: 'X-A' } }))
  for (const name of ['one', 'two', 'one', 'six', 'two', 'six'])
    expect((await get('/a', { 'X-A': name })).body).toBe(name)
  expect(backend.count('/a')).toBe(3)
})

test.for(['noop:', 'heap:'])(
  'with %s for bodies, no copy is read or written',
  async (entity, { backend, start, folder }) => {
    backend.serve('/a')
    await (await arrange({ start, folder })).get('/a')
    const { get, files } = await arrange({ start, folder }, { entity })
    expect((await get('/a')).cache).not.toContain('hit')
    expect(files('r-').map((file) => readFileSync(file, 'latin1').includes('"copy"'))).toEqual([false])
  },
)
