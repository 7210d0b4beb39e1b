import { expect, test } from 'vitest'
import { urlOf } from '../deployment.ts'

/** `mortal` is the backend of /mortal/, which may be stopped. */
export function failedWrites(site, mortal) {
  const read = async (path) => [...new Set((await site.getOnEachWorker(path)).map(({ body }) => body))]

  test.for([
    ['times out', '/impatient/write', 504, () => {}],
    ['is cut off', '/failed/broken', 502, (response) => response.destroy()],
    ['is a 502', '/failed/502', 502, (response) => response.writeHead(502).end()],
    ['is a 504', '/failed/504', 504, (response) => response.writeHead(504).end()],
  ])('a POST whose answer %s may have been carried out, and invalidates', async ([, path, status, answer]) => {
    const { backend, proxy } = site
    await site.stock([path])
    const held = backend.hold(path)
    const posting = proxy.send('POST', urlOf(path), { body: 'comment' })
    const response = await held.received
    backend.serve(path, { body: 'with the comment' })
    answer(response)
    expect((await posting).status).toBe(status)
    expect(await read(path)).toEqual(['with the comment'])
  })

  test('a POST whose connection is refused invalidates nothing', async ({ expect }) => {
    // With a connection left open, the proxy could not be sure that the POST went nowhere.
    mortal.serve('/mortal/page', { body: 'kept', maxAge: 3600, headers: { Connection: 'close' } })
    const statuses = async () => (await site.getOnEachWorker('/mortal/page')).map(({ cache }) => cache)
    const hits = Array(site.workers).fill(expect.stringMatching(/^larder; hit; ttl=\d+$/))
    await expect.poll(statuses).toEqual(hits)
    await mortal.close()
    expect((await site.proxy.send('POST', urlOf('/mortal/page'), { body: 'comment' })).status).toBe(502)
    expect(await statuses()).toEqual(hits)
  })
}
