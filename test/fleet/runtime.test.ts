import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { promisify } from 'node:util'
import { allocatorVariables } from '../../src/process/runtime.ts'
import { expect } from '../support/fixtures.ts'
import { test } from './site.ts'

const RUNTIME = new URL('../../dist/src/process/runtime.js', import.meta.url)

/** In MB, the size of a semi-space once many objects have outlived a collection, before and after a thread has started. */
async function semiSpaces(role: string, hotMegabytes: number, NODE_OPTIONS = '') {
  const script = `
    import { once } from 'node:events'
    import { setImmediate } from 'node:timers/promises'
    import { getHeapSpaceStatistics } from 'node:v8'
    import { Worker } from 'node:worker_threads'
    import { fitCollector, tuneRuntime } from '${RUNTIME}'

    async function churn() {
      const kept = []
      for (let i = 0; i < 4e6; i++) {
        kept[i % 200_000] = { i }
        if (i % 2000 === 0) await setImmediate()
      }
      const space = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space')
      return Math.round((space.space_used_size + space.space_available_size) / 2 ** 20)
    }
    tuneRuntime()
    fitCollector(${hotMegabytes} * 2 ** 20, '${role}')
    const before = await churn()
    // One that is under way would end while the thread starts.
    gc()
    await once(new Worker('', { eval: true, execArgv: [] }), 'exit')
    console.log(JSON.stringify([before, await churn()]))`
  const args = ['--expose-gc', '--input-type=module', '--eval', script]
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { env: { NODE_OPTIONS } })
  expect(stderr).toBe('')
  return JSON.parse(stdout)
}

test.for([
  ['primary', 8, 4],
  ['serving', 8, 8],
  ['serving', 128, 16],
] as const)('%s, with a cache of %i MB, a semi-space grows to %i MB', async ([role, hot, size]) => {
  expect(await semiSpaces(role, hot)).toEqual([size, size])
})

test("the operator's size for a semi-space holds", async () => {
  expect(await semiSpaces('primary', 8, '--max-semi-space-size=8')).toEqual([8, 8])
})

test.runIf(process.platform === 'linux')("workers start with malloc's thresholds set", async ({ site }) => {
  const { workers } = await site({ workers: 2 })
  const expected = Object.entries(allocatorVariables(process.env)).map((pair) => pair.join('='))
  for (const pid of workers)
    expect(readFileSync(`/proc/${pid}/environ`, 'latin1').split('\0')).toEqual(expect.arrayContaining(expected))
})

test('it serves where code may not be made from strings', async ({ backend, site }) => {
  const { proxy } = await site({}, { NODE_OPTIONS: '--disallow-code-generation-from-strings' })
  backend.serve('/a')
  expect((await proxy.get('/a')).body).toBe('hello')
})

test("the operator's tuning of malloc holds", () => {
  expect(allocatorVariables({ MALLOC_ARENA_MAX: '2' })).toEqual({})
  expect(allocatorVariables({ GLIBC_TUNABLES: 'glibc.malloc.trim_threshold=1' })).toEqual({})
  expect(allocatorVariables({ GLIBC_TUNABLES: 'glibc.pthread.rseq=0' })).toHaveProperty('MALLOC_TRIM_THRESHOLD_')
})

test('the image sets the same thresholds', () => {
  const dockerfile = readFileSync(new URL('../../docker/Dockerfile', import.meta.url), 'utf8')
  for (const pair of Object.entries(allocatorVariables({}))) expect(dockerfile).toContain(` ${pair.join('=')}`)
})
