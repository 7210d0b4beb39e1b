import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Quotas, ROUND } from '../../src/process/quotas.ts'
import { describe, expect } from '../support/fixtures.ts'
import { request, Wire } from '../support/wire.ts'
import { IN_TURN, test } from './site.ts'

async function answersByWorker({ running, workers }, total) {
  const count = () =>
    workers.map((pid) => running.stdout.match(RegExp(`"worker":${pid},.*"status":`, 'g'))?.length ?? 0)
  await expect.poll(() => count().reduce((sum, one) => sum + one)).toBe(total)
  return count()
}

test.for(['accept for themselves', 'are handed them, if handles look unfamiliar'])(
  'connections are spread evenly over workers that %s',
  async (how, { backend, site, onTestFinished }) => {
    const isShared = how.startsWith('accept')
    const started = await site({ workers: 3, log: { access: true } }, isShared ? {} : IN_TURN)
    const { proxy, running } = started
    backend.serve('/a')
    for (let i = 0; i < 150; i++) await proxy.get('/a')
    // A worker that waits for a CPU is passed over, so on a busy machine the shares are not exact.
    expect(Math.min(...(await answersByWorker(started, 150)))).toBeGreaterThan(isShared ? 15 : 40)
    if (!isShared) return

    // Hits in a worker's memory need nothing of the primary, and neither do new connections.
    running.child.kill('SIGSTOP')
    onTestFinished(() => running.child.kill('SIGCONT'))
    for (let i = 0; i < 20; i++) expect((await proxy.get('/a')).cache).toMatch(/hit/)
  },
)

test.for([1, 2])(
  'with %i workers, a stop answers the requests that wait in the backlog',
  async (count, { backend, site }) => {
    const { proxy, running, workers } = await site({ workers: count })
    const serving = count > 1 ? workers : [running.child.pid]
    backend.serve('/a')
    for (const pid of serving) process.kill(pid, 'SIGSTOP')
    const wires = await Promise.all(Array.from({ length: 20 }, () => Wire.to(proxy.port)))
    await Promise.all(wires.map((wire) => wire.send(request('/a', 'Connection: close'))))
    running.child.kill('SIGTERM')
    if (count > 1) await running.logged('stopping')
    for (const pid of serving) process.kill(pid, 'SIGCONT')
    for (const wire of wires) expect(await wire.all()).toMatch(/hello$/)
    expect((await running.exited).code).toBe(0)
  },
)

test('workers accept on a Unix socket, which outlasts them', async ({ backend, site, folder }) => {
  const path = join(folder, 'larder.sock')
  const { signal } = await site({ workers: 2, listen: ['127.0.0.1:0', `unix:${path}`] })
  backend.serve('/a')
  await signal('SIGUSR2', 'workers replaced')
  for (let i = 0; i < 4; i++) {
    const wire = await Wire.to(path)
    await wire.send(request('/a', 'Connection: close'))
    expect(await wire.all()).toMatch(/hello$/)
  }
})

test.for([1, 2])('with %i workers, the kernel probes a quiet connection', async (workers, { backend, site }) => {
  const { proxy } = await site({ workers })
  backend.serve('/a')
  const wire = await Wire.to(proxy.port)
  await wire.send(request('/a')).then(() => wire.until('hello'))
  const hex = (port) => port.toString(16).toUpperCase().padStart(4, '0')
  // proc_net(5): after the addresses, the state and the queues comes the timer, and 02 is that of keep-alive.
  const line = RegExp(`:${hex(proxy.port)} \\w+:${hex(wire.socket.localPort)} 01 \\S+ (\\w+):(\\w+)`)
  const timer = () => line.exec(readFileSync('/proc/net/tcp', 'latin1')).slice(1)
  await expect.poll(() => timer()[0]).toBe('02')
  expect(Number.parseInt(timer()[1], 16) / 100).toBeLessThanOrEqual(60)
})

describe('quotas', () => {
  function quotasOf(...workers) {
    const [clock, granted] = [{ now: 0 }, {}]
    const quotas = new Quotas(
      (worker, quota) => Object.assign(granted, { [worker]: quota }),
      () => clock.now,
    )
    for (const worker of workers) quotas.add(worker)
    const spend = (worker, more) => {
      const { round, connections } = granted[worker]
      quotas.spent(worker, { round, taken: connections, foundWaiting: false, ...more })
    }
    return { quotas, clock, granted, spend }
  }

  test('a round ends when all have spent theirs, when one finds a connection waiting, or when the last leaves', () => {
    const { quotas, granted, spend } = quotasOf('a', 'b')
    spend('a')
    expect(granted.a.round).toBe(0)
    spend('b')
    expect(granted.a.round).toBe(1)
    spend('a', { round: 0, foundWaiting: true })
    expect(granted.a.round).toBe(1)
    spend('a', { foundWaiting: true })
    expect(granted.b.round).toBe(2)
    spend('a')
    quotas.remove('b')
    expect([granted.a.round, granted.b.round]).toEqual([3, 2])
  })

  test('they double in a burst, settle at what a round takes, and fall back at once', () => {
    const { clock, granted, spend } = quotasOf('a', 'b')
    const next = (milliseconds) => {
      clock.now += milliseconds
      for (const worker of 'ab') spend(worker)
      return granted.a.connections
    }
    expect([1, 1, 1, ROUND, 2 * ROUND, 1000].map(next)).toEqual([2, 4, 8, 8, 4, 1])
  })
})
