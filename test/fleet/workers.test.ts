import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { usableCpus } from '../../src/config/cpus.ts'
import { describe, expect, patterned } from '../support/fixtures.ts'
import { Http2Client } from '../support/http2-client.ts'
import { startRedis } from '../support/servers.ts'
import { request, Wire } from '../support/wire.ts'
import { IN_TURN, isAlive, test } from './site.ts'

test.for(['heap', 'disk'])(
  'on %s, 300 clients over three workers cause one fetch, and no read after a write is old',
  async (kind, { backend, site, storeUri }) => {
    const uri = await storeUri(kind)
    const { proxy, admin } = await site({ workers: 3, stores: { meta: uri, entity: uri } })
    const body = patterned(600_000)
    const held = backend.hold('/cold', { body })
    const crowd = proxy.crowd(300, '/cold')
    await proxy.arrived()
    await held.release()
    expect((await crowd).filter(({ bytes }) => !bytes.equals(body))).toEqual([])
    expect(backend.count('/cold')).toBe(1)

    // Five pages at a time, because a round is mostly waiting for other processes.
    const rounds = Array.from({ length: 5 }, async (_, page) => {
      const path = `/page/${page}`
      let version = 0
      backend.handle(path, (_, response) => backend.respond(response, { body: `${version}` }))
      while (version < (kind === 'heap' ? 200 : 20)) {
        version++
        await (version % 10
          ? proxy.send('PUT', path)
          : admin.send('POST', '/purge', { body: JSON.stringify({ urls: [proxy.url + path] }) }))
        // Connections are spread evenly, so most of these are not on the worker that took the write.
        expect((await proxy.crowd(2, path)).map(({ body }) => Number(body))).toEqual([version, version])
      }
    })
    await Promise.all(rounds)
  },
)

// These spend their time waiting for a deadline.
describe.concurrent('with a frozen', () => {
  test('store, a write reaches every worker, and a new one', async ({ backend, site, onTestFinished }) => {
    const server = await startRedis()
    onTestFinished(() => server.close())
    const uri = `redis://${server.host}`
    const { proxy, signal, running } = await site(
      { workers: 2, stores: { meta: uri, entity: uri, timeout: '500ms' } },
      IN_TURN,
    )
    const read = async () => [...new Set((await proxy.crowd(6, '/a')).map(({ body }) => body))]
    backend.serve('/a', { body: 'old' })
    await read()
    server.freeze()
    backend.serve('/a', { body: 'new' })
    await proxy.send('PUT', '/a')
    expect(await read()).toEqual(['new'])
    await signal('SIGTTIN', 'worker started')
    server.thaw()
    expect(await read()).toEqual(['new'])
    await running.logged('store is back')
  })

  test('worker, the primary notices by itself and replaces it', async ({ site }) => {
    const { workers, running } = await site({ workers: 2 })
    process.kill(workers[1], 'SIGSTOP')
    expect((await running.logged('worker does not answer, and is killed')).worker).toBe(workers[1])
    await running.logged('worker started')
  })

  test('worker, connections pass it over, and a purge kills it', async ({ backend, site }) => {
    const { proxy, admin, workers, running } = await site({ workers: 2, stores: { timeout: '250ms' } })
    backend.serve('/a')
    process.kill(workers[0], 'SIGSTOP')
    expect((await proxy.crowd(8, '/a')).map(({ status }) => status)).toEqual(Array(8).fill(200))
    expect((await admin.send('POST', '/purge', { body: '{"all":true}' })).status).toBe(200)
    expect((await running.logged('worker died')).worker).toBe(workers[0])
  })
})

test('kill -9 of a worker loses its own connections only, and the cache outlives it', async ({ backend, site }) => {
  const { proxy, workers, running } = await site({ workers: 2, log: { access: true } })
  backend.serve('/a')
  const wires = []
  const hasAnswered = (pid) => running.stdout.match(`"worker":${pid},.*"status":`) !== null
  while (!workers.every(hasAnswered)) {
    const wire = await Wire.to(proxy.port)
    wires.push(wire)
    await wire.send(request('/a')).then(() => wire.until('hello'))
    await expect.poll(() => running.stdout.match(/"status":/g)).toHaveLength(wires.length)
  }
  const owners = Array.from(running.stdout.matchAll(/"worker":(\d+),.*"status":/g), ([, pid]) => Number(pid))
  process.kill(workers[0], 'SIGKILL')
  await wires[owners.indexOf(workers[0])].ended
  const fresh = proxy.crowd(10, '/a', () => ({ Host: 'site.test' }))
  const kept = wires[owners.indexOf(workers[1])]
  await kept.send(request('/a'))
  await kept.until(/hello.*hello/s)
  expect((await fresh).map(({ body }) => body)).toEqual(Array(10).fill('hello'))
  expect(await running.logged('worker died')).toMatchObject({ worker: workers[0], exit: 'SIGKILL', retryMs: 100 })
  process.kill((await running.logged('worker started')).worker, 'SIGKILL')
  expect((await running.logged('worker died')).retryMs).toBe(200)
  await running.logged('worker started')
  await proxy.crowd(4, '/a', () => ({ Host: 'site.test' }))
  expect(backend.count('/a')).toBe(1)
})

test('a worker that gets TERM is replaced while it drains, and the primary takes all with it', async ({ site }) => {
  const { workers, running } = await site({ workers: 2 })
  process.kill(workers[0], 'SIGTERM')
  const { worker } = await running.logged('worker started')
  expect((await running.logged('worker stopped')).worker).toBe(workers[0])
  expect([workers[1], worker].map(isAlive)).toEqual([true, true])
  running.child.kill('SIGKILL')
  // The workers hold the other end of its output, which closes only when they have gone.
  expect((await running.exited).code).toBe(null)
})

test('TLS, HTTP/2 and a log at /dev/stdout work through workers, and any of them notices a loop', async ({
  backend,
  site,
  loopbackTls,
}) => {
  const listen = { address: '127.0.0.1:0', tls: loopbackTls }
  // Their standard output is a socket here, as under systemd, and that cannot be opened by name.
  const { proxy, running, workers } = await site({ workers: 2, listen, log: { file: '/dev/stdout' } })
  backend.serve('/a')
  for (const client of [proxy, new Http2Client(proxy.url)]) expect((await client.get('/a')).body).toBe('hello')
  const Via = backend.last('/a').headers.via
  expect((await proxy.crowd(2, '/b', () => ({ Via }))).map(({ status }) => status)).toEqual([508, 508])
  const haveLogged = () => workers.map((pid) => running.stdout.match(`"worker":${pid},.*"status":`) !== null)
  await expect.poll(() => proxy.get('/b', { Via }).then(haveLogged)).toEqual([true, true])
})

test.for([
  ["listen: 'TAKEN'", /already in use/],
  [
    "listen: cluster.isWorker ? 'nonsense' : '127.0.0.1:0'",
    /a worker could not start: proxy.config.ts: listen: expected a port/,
  ],
])('a start with %s fails once', async ([text, message], { larder, backend, folder }) => {
  const config = `{ upstream: '${backend.url}', workers: 3, admin: false, ${text.replace('TAKEN', backend.host)} }`
  writeFileSync(join(folder, 'proxy.config.ts'), `import cluster from 'node:cluster'\nexport default ${config}`)
  const { code, stderr, stdout } = await larder().exited
  expect([code, stderr.split('\n'), stdout]).toEqual([1, [expect.stringMatching(message), ''], ''])
})

test.for([
  [{}, 8],
  [{ 'cpu.max': 'max 100000\n' }, 8],
  [{ 'cpu.max': '250000 100000\n' }, 3],
  [{ 'cpu.max': '2000000 100000\n' }, 8],
  [{ 'cpu/cpu.cfs_quota_us': '50000\n', 'cpu/cpu.cfs_period_us': '100000\n' }, 1],
  [{ 'cpu/cpu.cfs_quota_us': '-1\n', 'cpu/cpu.cfs_period_us': '100000\n' }, 8],
])("'auto' on 8 cores with %j is %i", ([files, workers], { folder }) => {
  mkdirSync(join(folder, 'cpu'))
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text)
  expect(usableCpus(folder, 8)).toBe(workers)
})
