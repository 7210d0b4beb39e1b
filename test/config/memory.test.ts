import { onTestFinished, vi } from 'vitest'
import { loadSettings } from '../../src/config/load.ts'
import { memoryWarnings } from '../../src/config/memory.ts'
import { warningsOf } from '../../src/config/warnings.ts'
import { expect, settingsOf, test } from '../support/fixtures.ts'

const MB = 1024 * 1024
const warningsAt = (megabytes, config) => memoryWarnings(settingsOf({ upstream: 'app', ...config }), megabytes * MB)

test.for([
  ['the defaults', {}, 620],
  ['two heap stores', { stores: { meta: 'mem:?maxSize=16mb', entity: 'heap:?maxSize=64mb', hotSize: 0 } }, 280],
  ['outside stores', { stores: { meta: 'redis://cache', entity: 'disk:cache?maxSize=1tb' } }, 328],
  ['four workers, each with a memory tier, and a primary with the heap store', { workers: 4 }, 1768],
  ['a preset, which compresses', { preset: 'site' }, 670],
  ['workers that compress on one route', { workers: 4, routes: [{ path: '/a/*', compress: true }] }, 1968],
  [
    'small caches, beside bodies in transit',
    { workers: 2, stores: { meta: 'disk:a', entity: 'disk:a', hotSize: '8mb' } },
    616,
  ],
])('%s: the warning begins just below the bound', async ([, config, bound]) => {
  expect(await warningsAt(bound, config)).toEqual([])
  expect(await warningsAt(bound - 1, config)).toEqual([expect.stringContaining(`may grow to ${bound} MB`)])
})

test('no limit gives no warning, however Node puts it', async () => {
  const config = { stores: { hotSize: '1tb' } }
  expect([await warningsAt(0, config), await warningsAt(2 ** 44, config)]).toEqual([[], []])
})

test('where no size would fit, the processes are blamed', async () => {
  expect(await warningsAt(256, { workers: 2 })).toEqual([expect.stringMatching(/each worker need up to 200 MB$/)])
})

test("loading warns by the container's limit, and the sizes it advises do fit", async ({ folder }) => {
  const limit = vi.spyOn(process, 'constrainedMemory').mockReturnValue(512 * MB)
  onTestFinished(() => limit.mockRestore())
  const { warnings } = await loadSettings({ flags: { upstream: 'app' }, env: {}, cwd: folder, library: {} })
  expect(warnings).toEqual([expect.stringMatching(/limit of 512 MB.*maxSize plus stores.hotSize within 301 MB$/)])
  expect(await warningsAt(512, { stores: { hotSize: '45mb' } })).toEqual([])
})

test.for([
  [{ hotSize: 256 }, [/^stores.hotSize is 256 bytes.* in mb$/]],
  [{ hotSize: '16kb', meta: 'heap:?maxSize=8+kB' }, [/hotSize is 16384 bytes/, /maxSize is 8192 bytes/]],
  [{ meta: 'disk:a?maxSize=4096', entity: 'disk:a?maxSize=4096' }, [/maxSize is 4096 bytes/]],
  [{ hotSize: 0, meta: 'heap:?maxSize=256mb', entity: 'heap:?maxSize=268435456' }, []],
])('a cache of a few kB gets a warning: %j', ([stores, expected]) => {
  expect(warningsOf(settingsOf({ upstream: 'app', stores }))).toEqual(
    expected.map((text) => expect.stringMatching(text)),
  )
})
