import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { bodyOf, NO_QUESTION } from './body.js'
import { checkExchange } from './checks.js'
import { Clock } from './clock.js'
import { History } from './history.js'
import { decoded } from './reading.js'
import { ANONYMOUS, fragmentsOf } from './site.js'
import { Tally } from './tally.js'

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
  expect(output).toMatch(/^\| instance B, worker 2 +\| [1-9]\d+ +\| 258 /m)
  const tried = ['store killed', 'store frozen', 'worker killed', 'config reloaded', 'signed-in read', 'write', 'purge']
  const transformed = ['br', 'gzip', 'deploy', 'esi', 'esi-private', 'sliced', 'query', 'no-vary-search']
  for (const row of [
    ...tried,
    ...transformed,
    'range',
    'abort',
    'cacheable crowd',
    'uncacheable crowd',
    'hit',
    'collapsed',
  ])
    expect(output).toMatch(new RegExp(`^\\| ${row} +\\| [1-9]`, 'm'))
})

test('breaking a promise on purpose raises its count and no other', { timeout }, async ({ signal }) => {
  const { code, output } = await soak('--break all --workers 1 --seconds 2 --seed 1 --parallel', signal)
  expect(code, output).toBe(0)
  for (let promise = 1; promise <= 7; promise++)
    expect(output).toContain(`ok: heap, --break ${promise}: violations of ${promise}\n`)
})

test('the checks look into encodings, fragments and the question of a QUERY', () => {
  const clock = { now: () => ({ at: 0 }), lostSince: () => 0 }
  const [history, instance, user] = [new History(clock), { name: 'A' }, 'user-1']
  history.answered('/brief/0/0', { what: 'PUT', instance, version: 1 })
  const part = (path, changes?) => bodyOf({ path, user: ANONYMOUS, question: NO_QUESTION, version: 1, ...changes })
  const violated = (path, bodies, { headers = {}, cut = 0, ...order } = {}) => {
    const [tally, moment] = [new Tally(), { at: 1 }]
    const plain = Buffer.concat(bodies.flatMap((body) => body.slice(0, body.size)))
    const bytes = headers['content-encoding'] ? gzipSync(plain) : plain
    const sent = { method: 'GET', path, user, instance, fields: { 'Accept-Encoding': 'gzip' }, began: moment, ...order }
    const usual = { 'x-label': bodies[0].label, 'cache-status': 'larder; hit', 'cache-control': 'private' }
    const chunks = [bytes.subarray(0, bytes.length - cut)]
    const got = { status: 200, headers: { ...usual, ...headers }, chunks, size: chunks[0].length, complete: true }
    checkExchange(decoded({ ...sent, ...got, ended: moment }), { history, tally, clock })
    return Object.keys(tally.violations).filter((promise) => tally.violations[promise] > 0)
  }
  const [page, headers] = ['/template/0/0', { 'content-encoding': 'gzip' }]
  const assembled = (changes = {}) =>
    [page, ...fragmentsOf(page)].map((path) => part(path, { '/account/0/0': { user }, ...changes }[path]))

  expect(violated(page, assembled(), { headers })).toEqual([])
  expect(violated(page, assembled({ '/account/0/0': { user: 'user-2' } }), { headers })).toEqual(['1'])
  expect(violated(page, assembled(), { headers: { 'cache-control': 'max-age=60' } })).toEqual(['1'])
  expect(violated(page, assembled({ '/brief/0/0': { version: 0 } }), { headers })).toEqual(['2'])
  expect(violated(page, assembled().slice(0, -1))).toEqual(['4'])
  expect(violated('/account/0/0', [part('/account/0/0', { user })], { headers })).toEqual(['1'])
  expect(violated('/article/0/0', [part('/article/0/0')], { headers, cut: 1 })).toEqual(['4'])
  expect(violated('/article/0/0', [part('/article/0/0')], { headers, fields: {} })).toEqual(['4'])
  const answer = [part('/search/0/0', { question: 'q=1' })]
  expect(violated('/search/0/0', answer, { method: 'QUERY', body: 'q=1' })).toEqual([])
  expect(violated('/search/0/0', answer, { method: 'QUERY', body: 'q=2' })).toEqual(['4'])
  expect(violated('/search/0/0', answer)).toEqual(['4'])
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
