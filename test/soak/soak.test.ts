import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { Clock } from './clock.js'
import { History } from './history.js'

const RUN = fileURLToPath(new URL('./run.js', import.meta.url))
/** A loaded machine stretches a run, which is no fault. */
const timeout = 240_000

function soak(flags: string, signal: AbortSignal) {
  return new Promise<{ code; output: string }>((resolve) => {
    execFile(process.execPath, [RUN, ...flags.split(' ')], { signal }, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, output: stdout + stderr }),
    )
  })
}

test('two instances on Redis keep every promise through each kind of fault', { timeout }, async ({ signal }) => {
  const { code, output } = await soak('--stores redis --seconds 5 --seed 1', signal)
  expect(code, output).toBe(0)
  expect(output).toContain('ok: redis: no violations')
  const tried = ['store killed', 'store frozen', 'worker killed', 'config reloaded', 'signed-in read', 'write', 'purge']
  for (const row of [...tried, 'range', 'abort', 'cacheable crowd', 'uncacheable crowd', 'hit', 'collapsed'])
    expect(output).toMatch(new RegExp(`^\\| ${row} +\\| [1-9]`, 'm'))
})

test('breaking a promise on purpose raises its count and no other', { timeout }, async ({ signal }) => {
  const { code, output } = await soak('--break all --workers 1 --seconds 2 --seed 1 --parallel', signal)
  expect(code, output).toBe(0)
  for (let promise = 1; promise <= 7; promise++)
    expect(output).toContain(`ok: heap, --break ${promise}: violations of ${promise}\n`)
})

test('a store counts as reachable only for an unbroken stretch, less what the machine lost', () => {
  let [at, lost] = [0, 0]
  const clock = { now: () => ({ at }), lostSince: () => lost, steady: Clock.prototype.steady }
  const history = new History(clock)
  const written = clock.now()
  at = 600
  const end = history.begin('store')
  expect(history.reachable(written, { at: 5000 })).toBe(600)
  at = 5000
  end()
  expect(history.reachable(written, { at: 5700 })).toBe(700)
  expect(history.spellsSince('store', { at: 6000 })).toHaveLength(1)
  expect(history.spellsSince('store', { at: 6001 })).toHaveLength(0)
  lost = 400
  expect(history.reachable(written, { at: 6200 })).toBe(800)
})

test('a mistaken flag is named', async ({ signal }) => {
  const { code, output } = await soak('--break 8', signal)
  expect([code, output]).toEqual([1, '--break takes a comma-separated list of: 1, 2, 3, 4, 5, 6, 7.\n'])
})
