import { expect, test } from 'vitest'
import { duration, percent, rate, size } from '../../src/admin/dashboard/format.ts'
import { History } from '../../src/admin/dashboard/history.ts'

const stats = (uptime, hit, miss = 0) => ({
  uptime,
  requests: { total: hit + miss, cached: hit, outcomes: { hit, miss } },
  bytes: { total: 0, cached: 0 },
  backend: { calls: miss, seconds: miss / 2 },
})

/** The request rate in the last columns, of 2 s each, after these polls. `null` is a poll that failed. */
function rates(polls, columns) {
  const history = new History()
  for (const [time, answer] of polls) answer ? history.record(answer, time) : history.interrupt()
  return history
    .columns(120, polls.at(-1)[0])
    .slice(-columns)
    .map((column) => column.rate('requests'))
}

test('the charts show what happened between polls, not since the start', () => {
  const history = new History()
  history.record(stats(500, 0, 1000), 100)
  history.record(stats(502, 6, 1002), 102)
  const seen = history.between(0, 102)
  expect(seen.rate('hit')).toBe(3)
  expect(seen.ratio('cachedRequests', 'requests')).toBe(0.75)
  expect(seen.ratio('backendSeconds', 'backendCalls')).toBe(0.5)
  expect(seen.ratio('cachedBytes', 'bytes')).toBeNull()
})

test.for([
  ['no traffic is zero', 104, stats(54, 10), [0, 4]],
  ['a slow poll is spread over its time', 106, stats(56, 22), [3, 3, 4]],
  ['an answer that is read late is no lull', 106, stats(53, 14), [4, 4, 4]],
  ['a restart is a gap', 104, stats(1, 2), [null, 4]],
  ['so is one whose counters have overtaken the old ones', 104, stats(1, 900), [null, 4]],
  ['so is one whose uptime has too', 400, stats(200, 900), [null, null, 4]],
  ['so are counters that go back', 104, stats(54, 3), [null, 4]],
  ['so is a clock that goes back', 90, stats(54, 20), [null, 4]],
])('%s', ([, time, answer, expected]) => {
  const later = stats(answer.uptime + 2, answer.requests.total + 8)
  const polls = [
    [100, stats(50, 0)],
    [102, stats(52, 10)],
    [time, answer],
    [time + 2, later],
  ]
  expect(rates(polls, expected.length)).toEqual(expected)
})

test('a failed poll leaves a gap', () => {
  const polls = [
    [100, stats(50, 0)],
    [102, stats(52, 10)],
    [103, null],
    [104, stats(54, 20)],
    [106, stats(56, 22)],
  ]
  expect(rates(polls, 4)).toEqual([null, 5, null, 1])
})

test('figures change their unit where they round up', () => {
  const durations = [null, 0, 0.00002, 0.0009996, 0.25, 0.9996, 59.96, 125, 3599.6, 90_000].map(duration)
  expect(durations.join(', ')).toBe('–, 0 s, 20 µs, 1 ms, 250 ms, 1 s, 1 min, 2 min 5 s, 1 h, 1 d 1 h')
  expect([0, 999, 1023, 256 * 2 ** 20].map(size)).toEqual(['0 B', '999 B', '0.999 kB', '256 MB'])
  expect([0, 0.01, 12.34, 123_456].map(rate)).toEqual(['0/s', '<0.1/s', '12.3/s', '123K/s'])
  expect([null, 2 / 3, 1].map(percent)).toEqual(['–', '66.7%', '100%'])
})
