import { execFileSync } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { closeSync, mkdirSync, openSync, readdirSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import promises, { open, stat } from 'node:fs/promises'
import { syncBuiltinESMExports } from 'node:module'
import { dirname, join } from 'node:path'
import { onTestFinished, vi } from 'vitest'
import { DeniedError } from '../../stores/contract.ts'
import { DiskStore } from '../../stores/disk/disk-store.ts'
import { Layout } from '../../stores/disk/layout.ts'
import { test } from '../support/command.ts'
import { expect, patterned } from '../support/fixtures.ts'
import { openStore } from '../support/stores.ts'

const HOUR = 3_600_000
const everythingIn = (folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name))
const sizeOf = (path) => statSync(path, { throwIfNoEntry: false })?.size ?? 0
const bytesIn = (folder) =>
  everythingIn(folder).reduce((sum, path) => sum + (path.endsWith('.larder') ? sizeOf(path) : 0), 0)

async function disk(folder, maxSize, now) {
  const store = await openStore(`disk:${folder}?maxSize=${maxSize}`, { now })
  onTestFinished(() => store.close())
  return store
}

function plant(path, content) {
  mkdirSync(dirname(path), { recursive: true })
  writeFileSync(path, content)
  utimesSync(path, 1, 1)
  return path
}

test('two users of one folder stay under maxSize, and what is in use is evicted last', async ({ folder, clock }) => {
  const stores = [await disk(folder, '2mb', clock.now), await disk(folder, '2mb', clock.now)]
  await stores[0].write('in-use', patterned(40_000), HOUR)
  clock.advance(600)
  await stores[1].read('in-use')
  for (let i = 0; i < 200; i++) await stores[i % 2].write(`k${i}`, patterned(40_000), HOUR)
  await expect.poll(() => bytesIn(folder)).toSatisfy((bytes) => bytes > 1.5e6 && bytes <= 2 ** 21)
  expect(await Promise.all(['k0', 'k199', 'in-use'].map((key) => stores[0].keep(key, 0)))).toEqual([false, true, true])
})

test('with more files than one sweep takes, the size still levels off', async ({ folder }) => {
  const store = await disk(folder, '24mb')
  for (let from = 0; from < 9000; from += 50) {
    await Promise.all(Array.from({ length: 50 }, (_, index) => store.write(`k${from + index}`, patterned(4000), HOUR)))
  }
  await expect.poll(() => bytesIn(folder)).toSatisfy((bytes) => bytes > 18e6 && bytes <= 24 * 2 ** 20)
})

test("a start clears expired values and abandoned drafts, obeys a lower maxSize, and leaves others' files", async ({
  folder,
  clock,
}) => {
  const layout = new Layout(folder)
  const before = await disk(folder, '10mb', clock.now)
  await before.swap('state', undefined, Buffer.from('x'), HOUR)
  await before.write('expired', patterned(10), 1000)
  for (let i = 0; i < 20; i++) await before.write(`k${i}`, patterned(100_000), HOUR)
  await before.write('expired', patterned(10), 1000)
  await before.close()
  const orphans = [
    layout.valuePath('expired'),
    plant(join(layout.temporary, `${randomUUID()}.larder-tmp`), 'half'),
    plant(join(layout.state, 'state.larder', `${randomUUID()}.data`), 'half'),
  ]
  const foreign = [
    join(folder, 'notes.txt'),
    join(layout.temporary, 'mine'),
    join(layout.shard(7), 'mine'),
    layout.valuePath('lookalike'),
  ]
  for (const path of foreign) plant(path, 'not written by the store')
  clock.advance(2)
  const after = await disk(folder, '500kb', clock.now)
  await expect.poll(() => bytesIn(folder)).toBeLessThan(512_000)
  expect(orphans.filter(sizeOf)).toEqual([])
  expect(foreign.filter(sizeOf)).toEqual(foreign)
  expect(await after.readState('state')).toEqual(Buffer.from('x'))
})

test('files and folders are private, and a relative path starts at the config file', async ({
  backend,
  start,
  folder,
}) => {
  const proxy = await start({ stores: { meta: 'file:cache', entity: 'file:cache' } })
  backend.serve('/a')
  await proxy.get('/a')
  await proxy.close()
  expect(bytesIn(join(folder, 'cache'))).toBeGreaterThan(0)
  expect(everythingIn(folder).filter((path) => statSync(path).mode & 0o077)).toEqual([])
})

test('a full disk leaves no temporary file, and old values make room', async ({ folder }) => {
  const store = await disk(folder, '10mb')
  await store.write('old', patterned(1000), HOUR)
  const file = await open(folder)
  await file.close()
  const writev = vi.spyOn(Object.getPrototypeOf(file), 'writev').mockResolvedValue({ bytesWritten: 20 })
  onTestFinished(() => writev.mockRestore())
  for (let i = 0; i < 2; i++)
    await expect(store.write('new', patterned(1000), HOUR)).rejects.toMatchObject({ code: 'ENOSPC' })
  expect(everythingIn(folder).filter((path) => statSync(path).isFile())).toEqual([])
})

test('faulty entries are misses, and do not stop eviction', async ({ folder }) => {
  const layout = new Layout(folder)
  mkdirSync(layout.valuePath('a-folder'), { recursive: true })
  plant(layout.shard(0), 'not a folder')
  const store = await disk(folder, '1mb')
  expect(await store.read('a-folder')).toBeUndefined()
  for (let i = 0; i < 40; i++) await store.write(`k${i}`, patterned(100_000), HOUR).catch(() => {})
  await expect.poll(() => bytesIn(folder)).toBeLessThan(2 ** 20)
})

test.for([
  ['an expired file', (store) => store.write('cell', patterned(200), 0)],
  ['an empty file', (_, path) => plant(path, '')],
  ['a damaged file', (_, path) => plant(path, 'LARDER\x00\x02AAAAAAAA and a wrong checksum')],
  [
    'a file system without hard links',
    async (store) => {
      await store.remove('cell')
      const link = vi.spyOn(promises, 'link').mockRejectedValue(Object.assign(new Error('no'), { code: 'EPERM' }))
      syncBuiltinESMExports()
      onTestFinished(() => {
        link.mockRestore()
        syncBuiltinESMExports()
      })
    },
  ],
])('with %s, one creator of a value wins', async ([, arrange], { folder }) => {
  const store = await disk(folder, '1mb')
  const layout = new Layout(folder)
  // The first sweep would clear the file away.
  await expect.poll(() => store.usage()).toBeDefined()
  for (let round = 0; round < 5; round++) {
    await arrange(store, layout.valuePath('cell'))
    const won = await Promise.all([1, 2, 3].map((size) => store.swapValue('cell', undefined, patterned(size), HOUR)))
    expect([won.filter(Boolean), await store.read('cell')]).toEqual([[true], patterned(won.indexOf(true) + 1)])
  }
  expect(readdirSync(layout.temporary)).toEqual([])
})

test('a value that is swapped in place is never read as a mix', async ({ folder }) => {
  const store = await disk(folder, '1mb')
  const values = [Buffer.alloc(5, 1), Buffer.alloc(90, 2), Buffer.alloc(40, 3)]
  await store.swapValue('cell', undefined, values[0], HOUR)
  for (let round = 0; round < 40; round++) {
    const current = await store.read('cell')
    const swaps = [1, 2].map((step) => store.swapValue('cell', current, values[(round + step) % 3], HOUR))
    const [read] = await Promise.all([store.read('cell'), ...swaps])
    expect(values).toEqual(expect.arrayContaining([current, read]))
  }
})

test('swapped values are evicted like any other', async ({ folder }) => {
  const store = await disk(folder, '100kb')
  for (let i = 0; i < 40; i++) {
    await store.swapValue(`k${i}`, undefined, patterned(1), HOUR)
    await store.swapValue(`k${i}`, patterned(1), patterned(2), HOUR)
  }
  await expect.poll(() => everythingIn(folder).filter((path) => path.endsWith('.larder')).length).toBeLessThan(26)
})

test('a disk that hangs leaves a thread for other work', async ({ folder }) => {
  const store = await disk(folder, '1mb')
  const pipe = new Layout(folder).valuePath('hangs')
  mkdirSync(dirname(pipe), { recursive: true })
  execFileSync('mkfifo', [pipe])
  const hanging = Promise.allSettled(Array.from({ length: 8 }, () => store.read('hangs')))
  await new Promise(setImmediate)
  expect((await stat(folder)).isDirectory()).toBe(true)
  const writer = openSync(pipe, 'r+')
  await hanging
  closeSync(writer)
})

test('one state key that cannot be read does not hold the store down', async ({ folder }) => {
  plant(join(new Layout(folder).state, 'bad.larder'), 'not a folder')
  const failure = await (await disk(folder, '1mb')).readState('bad').catch((error) => error)
  expect([failure.code, failure instanceof DeniedError]).toEqual(['ENOTDIR', false])
})

test('a folder that cannot be used makes misses, and is one outage until it can', async ({
  backend,
  start,
  folder,
}) => {
  const file = plant(join(folder, 'a-file'), '')
  const calls = ['keep', 'readState'].map((method) => vi.spyOn(DiskStore.prototype, method))
  onTestFinished(() => vi.restoreAllMocks())
  const proxy = await start({ stores: { meta: `disk:${file}`, entity: `disk:${file}` } })
  const said = () => proxy.lines.filter(({ store }) => store)
  backend.serve('/a')
  expect((await proxy.get('/a')).body).toBe('hello')
  await expect.poll(() => calls.flatMap(({ mock }) => mock.calls).length).toBeGreaterThan(4)
  expect(said()).toMatchObject([{ msg: 'store is down', error: expect.stringContaining('ENOTDIR') }])

  rmSync(file)
  await expect.poll(() => said().map(({ msg }) => msg)).toEqual(['store is down', 'store is back'])
})

test('after kill -9 in mid-write, a restart serves every completed entry and no partial one', async ({
  backend,
  larderOn,
  folder,
}) => {
  const get = (proxy, index) => proxy.get(`/${index}`, { Host: 'site.test' })
  const bodyOf = (index) => patterned(3_000_000, index * 1e6)
  const records = () => everythingIn(folder).filter((path) => /\/r-\w+\.larder$/.test(path)).length
  backend.serve('*', ({ path }) => ({ body: bodyOf(Number(path.slice(1))), maxAge: 3600 }))
  const first = larderOn(`disk:${folder}`)
  const proxy = await first.client()
  for (let index = 0; index < 4; index++) await get(proxy, index)
  await expect.poll(records).toBe(4)
  await Promise.race(Array.from({ length: 12 }, (_, index) => get(proxy, 4 + index).catch(() => {})))
  first.child.kill('SIGKILL')
  await first.exited
  const completed = records()
  const again = await larderOn(`disk:${folder}`).client()
  let hits = 0
  for (let index = 0; index < 16; index++) {
    const { cache, bytes } = await get(again, index)
    expect(bytes.equals(bodyOf(index))).toBe(true)
    if (cache.includes('hit')) hits++
  }
  expect(hits).toBe(completed)
})
