import { spawnSync } from 'node:child_process'
import { expect } from 'vitest'
import { test } from '../fleet/site.ts'
import { patterned } from '../support/fixtures.ts'
import { PROMTOOL } from '../support/programs.js'
import { operator } from './operator.ts'

test.for([1, 2])(
  'with %i workers, promtool accepts the metrics and the counts match',
  async (workers, { site, backend }) => {
    const { proxy, admin, signal } = await site({ workers })
    const asked = operator(admin)
    backend.serve('/hit', { body: 'x'.repeat(10) })
    backend.serve('*', { status: 500, maxAge: null, body: '' })
    // The response is stored behind its first answer. A worker that is asked before then shares the fetch.
    let collapsed = 0
    for (let i = 0; i < 21; i++) if ((await proxy.get('/hit')).cache.endsWith('collapsed')) collapsed++
    for (let i = 0; i < 10; i++) await proxy.get(`/fail/${i}"\\`, { Host: `${i}.test` })
    expect(await asked.fetch({ url: '/hit' })).toMatchObject({ state: 'done', outcome: 'hit' })
    expect((await admin.get(`/fetches/${(await asked.fetch({ url: '/hit' })).id}/body`)).body).toBe('x'.repeat(10))
    for (let i = 0; i < 10; i++)
      expect((await asked.explain(`http://${i}.test/fail/${i}"\\`)).last.reason).toBe('status')

    const { body, headers } = await admin.get('/metrics')
    expect(headers['content-type']).toMatch(/^text\/plain; version=0.0.4/)
    const check = (input) => spawnSync(PROMTOOL, ['check', 'metrics'], { input, encoding: 'utf8' })
    expect(check(body)).toMatchObject({ status: 0, stderr: '' })
    expect(check(body.replaceAll('workers', 'workersNow')).status).not.toBe(0)
    expect(body).not.toMatch(/\/fail|\.test/)

    const server = `server="${backend.url}/"`
    const expected = {
      'larder_requests_total{outcome="hit",reason="fresh"}': 22 - collapsed,
      'larder_requests_total{outcome="miss",reason="uri-miss"}': 1 + collapsed,
      'larder_requests_total{outcome="pass",reason="status"}': 10,
      'larder_responses_total{status="2xx"}': 23,
      'larder_responses_total{status="5xx"}': 10,
      'larder_response_bytes_total{outcome="hit"}': (22 - collapsed) * 10,
      larder_collapsed_requests_total: collapsed,
      larder_cached_requests_total: 22,
      [`larder_upstream_response_seconds_count{${server}}`]: 11,
      [`larder_upstream_response_seconds_bucket{${server},le="+Inf"}`]: 11,
      [`larder_upstream_errors_total{${server}}`]: 10,
      larder_workers: workers,
    }
    expect(await asked.metrics()).toMatchObject(expected)
    if (workers === 1) return

    // What workers have counted outlives them, up to their last request.
    await proxy.get('/hit')
    await signal('SIGUSR2', 'workers replaced')
    expect((await asked.stats()).requests).toMatchObject({ total: 34, cached: 23 })
    expect((await asked.stats()).uncached).toHaveLength(10)
  },
)

test('a body of several parts comes whole from a worker', async ({ site, backend }) => {
  const { admin } = await site({ workers: 2 })
  const body = patterned(1_300_000)
  backend.serve('/a', { body })
  const { id } = await operator(admin).fetch({ url: '/a' })
  expect((await admin.get(`/fetches/${id}/body`)).bytes.equals(body)).toBe(true)
})
