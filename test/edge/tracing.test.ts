import { onTestFinished, vi } from 'vitest'
import { expect, operator, test } from '../admin/operator.ts'
import { test as built, IN_TURN } from '../fleet/site.ts'
import { sparePort } from '../support/servers.ts'
import { startCollector } from './collector.ts'

const [TRACE, SPAN] = ['0123456789abcdef0123456789abcdef', 'fedcba9876543210']
const SAMPLED = `00-${TRACE}-${SPAN}-01`
const TRUSTING = { trustedProxies: ['127.0.0.1'] }
const ERROR = 2

/** `finish` stops the proxy, which exports what it has. */
async function traced(start, config = {}, sampleRate = undefined) {
  const collector = await startCollector()
  const proxy = await start({ ...config, tracing: { endpoint: collector.url, sampleRate } })
  return Object.assign(proxy, { collector, finish: () => proxy.close().then(() => collector) })
}

test('a miss has a span for the request and one for the fetch, and a hit only the first', async ({
  backend,
  start,
}) => {
  const proxy = await traced(start, TRUSTING)
  const headers = { Host: 'site.test', 'User-Agent': 'x'.repeat(5000) }
  backend.serve('/a')
  await proxy.get('/a?page=2&token=secret', { ...headers, traceparent: SAMPLED, tracestate: 'vendor=1' })
  await proxy.get('/a?page=2&token=secret', headers)
  const { served, fetches, requests } = await proxy.finish()

  const [[miss, hit], [fetch, ...others]] = [served(), fetches()]
  expect(miss).toMatchObject({
    name: 'GET',
    traceId: TRACE,
    parentSpanId: SPAN,
    resource: { 'service.name': 'larder' },
  })
  expect(miss.attributes).toEqual({
    'http.request.method': 'GET',
    'url.scheme': 'http',
    'server.address': 'site.test',
    'url.path': '/a',
    'url.query': 'page=2&token=***',
    'client.address': '127.0.0.1',
    'network.protocol.version': '1.1',
    'user_agent.original': 'x'.repeat(1000),
    'http.response.status_code': 200,
    'http.response.body.size': 5,
    'larder.outcome': 'miss',
    'larder.reason': 'uri-miss',
    'larder.collapsed': false,
  })
  expect(fetch).toMatchObject({ traceId: TRACE, parentSpanId: miss.spanId })
  expect(fetch.attributes).toEqual({
    'http.request.method': 'GET',
    'server.address': '127.0.0.1',
    'server.port': backend.port,
    'url.full': `${backend.url}/a?page=2&token=***`,
    'http.response.status_code': 200,
  })
  expect(backend.last('/a').headers).toMatchObject({
    traceparent: `00-${TRACE}-${fetch.spanId}-01`,
    tracestate: 'vendor=1',
  })
  expect(hit.attributes).toMatchObject({ 'larder.outcome': 'hit', 'larder.reason': 'fresh' })
  expect([hit.parentSpanId, others, requests[0].url]).toEqual([undefined, [], '/v1/traces'])
})

test.for([
  ['from a stranger', SAMPLED, {}],
  ['that is cut short', SAMPLED.slice(0, -1), TRUSTING],
  ['in upper case', SAMPLED.toUpperCase(), TRUSTING],
  ['with a trace of zeros', SAMPLED.replace(TRACE, '0'.repeat(32)), TRUSTING],
  ['of version ff', SAMPLED.replace('00', 'ff'), TRUSTING],
  ['that is repeated', [`01${SAMPLED.slice(2)}-x`, SAMPLED], TRUSTING],
])('a traceparent %s starts a new trace', async ([, traceparent, config], { start, backend }) => {
  const proxy = await traced(start, config)
  backend.serve('/a')
  expect((await proxy.get('/a', { traceparent, tracestate: 'vendor=1' })).status).toBe(200)
  const { served, fetches } = await proxy.finish()
  const [{ traceId, parentSpanId }] = served()
  expect([traceId === TRACE, parentSpanId]).toEqual([false, undefined])
  const { headers } = backend.last('/a')
  expect([headers.traceparent, headers.tracestate]).toEqual([`00-${traceId}-${fetches()[0].spanId}-01`, undefined])
})

test("a trusted parent's choice beats sampleRate, and the backend hears of either", async ({ start, backend }) => {
  const [never, always] = [await traced(start, TRUSTING, 0), await traced(start, TRUSTING, 1)]
  backend.serve('/a', { maxAge: null })
  await never.get('/a')
  await never.get('/a', { traceparent: SAMPLED })
  await always.get('/a', { traceparent: SAMPLED.replace(/1$/, '0') })
  expect(backend.seen('/a').map(({ headers }) => headers.traceparent)).toEqual(
    [/^00-\w{32}-\w{16}-00$/, `^00-${TRACE}-(?!${SPAN}).{16}-01$`, `^00-${TRACE}-(?!${SPAN}).{16}-00$`].map((pattern) =>
      expect.stringMatching(pattern),
    ),
  )
  expect([(await never.finish()).spans().length, (await always.finish()).spans().length]).toEqual([2, 0])
})

test('sampleRate is the share of requests that are recorded, and a reload changes it', async ({ start, backend }) => {
  const proxy = await traced(start, {}, 0.25)
  let turn = 0
  const random = vi.spyOn(Math, 'random').mockImplementation(() => turn / 8)
  onTestFinished(() => random.mockRestore())
  backend.serve('/a')
  for (; turn < 8; turn++) await proxy.get('/a')
  proxy.reload({ tracing: { endpoint: proxy.collector.url, sampleRate: 0.5 } })
  for (turn = 0; turn < 8; turn++) await proxy.get('/a')
  expect((await proxy.finish()).served()).toHaveLength(2 + 4)
})

test('without tracing, and where a rule or signature speaks of it, traceparent is left alone', async ({
  backend,
  start,
}) => {
  const proxy = await traced(start, { routes: [{ path: '/a', headers: { request: { remove: 'traceparent' } } }] })
  backend.serve('*', { maxAge: null })
  await proxy.get('/a', { traceparent: SAMPLED })
  await proxy.get('/b', { traceparent: SAMPLED, Authorization: 'AWS4-HMAC-SHA256 x' })
  await (await start()).get('/c', { traceparent: 'anything' })
  expect(backend.requests.map(({ headers }) => headers.traceparent)).toEqual([undefined, SAMPLED, 'anything'])
})

test('a rule that removes tracestate holds', async ({ start, backend }) => {
  const proxy = await traced(start, { ...TRUSTING, headers: { request: { remove: 'tracestate' } } })
  await proxy.get('/a', { traceparent: SAMPLED, tracestate: 'vendor=1' })
  const { traceparent, tracestate } = backend.last('/a').headers
  expect([traceparent.includes(TRACE), traceparent.includes(SPAN), tracestate]).toEqual([true, false, undefined])
})

test('each attempt has a span, and only what failed is an error', async ({ start, backend, clock }) => {
  const proxy = await traced(start, { upstream: [`127.0.0.1:${await sparePort()}`, backend.url] })
  backend.serve('/a', (_, count) => ({ status: count === 1 ? 200 : 500 }))
  backend.raw('/cut', 'HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf')
  await proxy.get('/a')
  proxy.reload({})
  clock.advance(61)
  await proxy.get('/a')
  await proxy.get('/cut')
  await proxy.send('LINK', '/absent')
  const { served, fetches } = await proxy.finish()
  const summary = ({ name, status, attributes }) => [name, status.code === ERROR && attributes['error.type']]
  expect(fetches().map(summary)).toEqual([
    ['GET', 'upstream-refused'],
    ['GET', false],
    ['GET', '500'],
    ['GET', 'upstream-closed'],
    ['HTTP', '404'],
  ])
  expect(served().map(summary)).toEqual([
    ['GET', false],
    ['GET', false],
    ['GET', 'upstream-closed'],
    ['HTTP', false],
  ])
  expect(served()[1].attributes['larder.reason']).toBe('stale-if-error')
})

test("fragments and refreshes are fetches of the request's span", async ({ start, backend, clock }) => {
  const proxy = await traced(start, { esi: true, cache: { staleWhileRevalidate: 60 } })
  backend.serve('/a', { body: '<esi:include src="/f"/>', headers: { 'Surrogate-Control': 'content="ESI/1.0"' } })
  backend.serve('/f', { maxAge: 600 })
  await proxy.get('/a')
  clock.advance(61)
  await proxy.get('/a')
  await expect.poll(async () => (await proxy.get('/a')).cache).not.toMatch(/stale/)
  const { served, fetches } = await proxy.finish()
  const [first, second] = served().map(({ spanId }) => spanId)
  expect(fetches().map(({ parentSpanId }) => parentSpanId)).toEqual([first, first, second])
})

built.for([1, 3])(
  'with %i workers, collapsed requests link to their fetch, and a stop exports',
  async (workers, { backend, site }) => {
    const collector = await startCollector()
    const { proxy, admin, running } = await site(
      { workers },
      {
        ...IN_TURN,
        OTEL_EXPORTER_OTLP_ENDPOINT: `${collector.url}/base/`,
        OTEL_EXPORTER_OTLP_HEADERS: 'x-key=abc',
        OTEL_SERVICE_NAME: 'edge',
        OTEL_RESOURCE_ATTRIBUTES: 'deployment.environment.name=test',
        OTEL_BSP_SCHEDULE_DELAY: '600000',
        OTEL_BSP_MAX_EXPORT_BATCH_SIZE: '0',
      },
    )
    const held = backend.hold('/a')
    const crowd = proxy.crowd(9, '/a')
    await held.received
    await expect.poll(async () => (await operator(admin).stats()).connections).toBe(9)
    for (let i = 0; i < workers; i++) await proxy.arrived()
    held.release()
    await crowd
    expect(collector.requests).toEqual([])
    running.child.kill('SIGTERM')
    await running.exited

    const [fetch, ...others] = collector.fetches().filter(({ attributes }) => attributes['url.full'].endsWith('/a'))
    const collapsed = collector.served().filter(({ attributes }) => attributes['larder.collapsed'])
    expect(others).toEqual([])
    expect(collapsed.map(({ links }) => links)).toMatchObject(
      Array(8).fill([{ traceId: fetch.traceId, spanId: fetch.spanId }]),
    )
    expect(fetch.resource).toMatchObject({ 'service.name': 'edge', 'deployment.environment.name': 'test' })
    expect(collector.requests[0]).toMatchObject({ url: '/base/v1/traces', headers: { 'x-key': 'abc' } })
  },
)

built(
  'a collector that hangs or fails holds up no request, and the queue drops what does not fit',
  async ({ backend, site }) => {
    const collector = await startCollector()
    const limits = {
      OTEL_BSP_MAX_QUEUE_SIZE: '8',
      OTEL_BSP_MAX_EXPORT_BATCH_SIZE: '4',
      OTEL_EXPORTER_OTLP_TIMEOUT: '600000',
    }
    const { proxy, admin, running } = await site({ tracing: { endpoint: collector.url } }, limits)
    const spans = async (stage) => (await operator(admin).metrics())[`larder_spans_total{stage="${stage}"}`]
    const hung = collector.hold('/v1/traces', { status: 401 })
    backend.serve('/a')
    for (let i = 0; i < 40; i++) expect((await proxy.get('/a')).status).toBe(200)
    await expect.poll(() => spans('recorded')).toBe(41)
    hung.release()
    expect((await running.logged('trace collector takes no spans')).error).toBe('status 401 Unauthorized')
    await running.logged('trace collector is back')
    await expect.poll(() => spans('exported')).toBe(8)

    collector.hold('/v1/traces')
    await proxy.get('/a')
    running.child.kill('SIGTERM')
    expect((await running.exited).code).toBe(0)
    expect(collector.spans()).toHaveLength(4 + 8 + 1)
  },
)
