import { expect, test } from 'vitest'
import { signal } from '../../support/backend.ts'
import { FULL, listOf, urlOf } from '../deployment.ts'

const METHODS = ['GET', 'HEAD', 'POST']
const HEADS = FULL ? 400 : 60
const UNREAD_PER_PROCESS = 8

export function departedClients(site) {
  const queued = async () => JSON.parse((await site.admin.get('/stats')).body).backend.queued

  /** Clients ask for slow URLs behind `maxConcurrent: 2`. Resolves once each is at the backend or in the queue. */
  async function congest(path, count, methods) {
    const { backend, proxy } = site
    const gate = signal()
    backend.serve(path, () => gate.then(() => ({})))
    const clients = listOf(count, (index) => {
      const [url, method] = [`${path}?${index}`, methods[index % methods.length]]
      return { url, asking: proxy.open(urlOf(url), { method, body: method === 'POST' ? 'comment' : undefined }) }
    })
    await expect.poll(async () => backend.count(path) + (await queued())).toBe(count)
    return { clients, open: gate.fire, sent: () => backend.seen(path).map(({ url }) => url) }
  }

  test('nothing is sent for clients that left the queue, and the next one is served', async () => {
    const { clients, open, sent } = await congest('/narrow/left', 40, METHODS)
    const underWay = sent()
    expect(underWay.length).toBeLessThanOrEqual(Math.max(2, site.workers))
    // Those in the queue go first, or a place that is given up might pass to one who is about to leave.
    for (const { url, asking } of clients) if (!underWay.includes(url)) asking.leave()
    await site.arrived()
    for (const { url, asking } of clients) if (underWay.includes(url)) asking.leave()

    const next = site.get('/narrow/left?next')
    await site.arrived()
    open()
    expect((await next).body).toBe('hello')
    await expect.poll(queued).toBe(0)
    await site.arrived()
    expect(sent()).toEqual([...underWay, '/narrow/left?next'])
  })

  test('a queued fetch outlives the client that began it, if another has joined', async () => {
    const { clients, open } = await congest('/narrow/busy', 6, ['GET'])
    site.backend.serve('/narrow/joined')
    const before = await queued()
    const first = site.proxy.open(urlOf('/narrow/joined'))
    await expect.poll(queued).toBe(before + 1)
    // One of them shares a worker with the first, and the others wait from afar.
    const joiners = site.getOnEachWorker('/narrow/joined')
    await site.arrived()
    first.leave()
    await site.arrived()
    open()
    expect((await joiners).map(({ body }) => body)).toEqual(Array(site.workers).fill('hello'))
    expect(site.backend.count('/narrow/joined')).toBe(1)
    for (const { asking } of clients) await (await asking).finish()
  })

  test(`${HEADS} HEADs leave few downloads going, and a small page is still stored`, async ({ onTestFinished }) => {
    const { backend, proxy } = site
    const downloads = new Set()
    onTestFinished(() => {
      for (const response of downloads) response.destroy()
    })
    backend.handle('/endless', ({ method, url }, response) => {
      const length = url.endsWith('sized') && { 'Content-Length': 20_000_000 }
      response.writeHead(200, { 'Cache-Control': 'max-age=60', ...length })
      if (method === 'HEAD') return response.end()
      downloads.add(response.on('close', () => downloads.delete(response)))
      response.write('the beginning')
    })
    const heads = listOf(HEADS, (index) => proxy.send('HEAD', urlOf(`/endless?${index}${index % 2 ? '-sized' : ''}`)))
    expect((await Promise.all(heads)).map(({ status }) => status)).toEqual(Array(HEADS).fill(200))
    await expect.poll(() => downloads.size).toBeLessThanOrEqual(UNREAD_PER_PROCESS * site.workers)

    backend.serve('/small')
    await proxy.send('HEAD', urlOf('/small'))
    expect((await site.get('/small')).body).toBe('hello')
    expect(backend.count('/small')).toBe(1)
  })
}
