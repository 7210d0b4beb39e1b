import { Agent, createServer } from 'node:http'
import { startLarder } from '../../scripts/larder.js'
import { temporaryFolder } from '../../scripts/lifecycle.js'
import { listen, loopbackUrl } from '../../scripts/ports.js'
import { request } from '../../scripts/request.js'
import { startStore } from '../stores/kinds.js'

/**
 * Two instances on one store, for one public host, before a backend whose 1 kB bodies differ with each fetch.
 * The backend never answers the first request for a path under /hang.
 */
export async function startFleet(kind, stores = {}) {
  const backend = { fetches: 0, hung: new Set() }
  const server = createServer(({ method, url }, response) => {
    if (url.startsWith('/hang') && !backend.hung.has(url)) return void backend.hung.add(url)
    if (method === 'GET') backend.fetches++
    response.setHeader('Cache-Control', url.startsWith('/private') ? 'private' : 'max-age=3600')
    response.end(`${backend.fetches} `.padEnd(1024))
  })
  const upstream = loopbackUrl(await listen(server))
  const store = await startStore(kind, temporaryFolder().path)
  const config = { stores: { meta: store.uri, entity: store.uri, ...stores }, trustedProxies: ['127.0.0.1'] }
  const agent = new Agent({ keepAlive: true })
  const instances = []
  for (let i = 0; i < 2; i++) {
    const larder = await startLarder({ upstream, config })
    const send = (method, path) =>
      request(larder.url + path, { method, agent, fields: [['X-Forwarded-Host', 'example.com']] })
    instances.push({ ...larder, send })
  }
  async function stop() {
    agent.destroy()
    server.closeAllConnections()
    server.close()
    for (const instance of instances) await instance.stop()
    await store.stop()
  }
  return { instances, backend, store, stop }
}
