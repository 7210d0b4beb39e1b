import { Agent, createServer } from 'node:http'
import { setTimeout as delay } from 'node:timers/promises'
import { startLarder } from '../../scripts/larder.js'
import { own, ScriptError } from '../../scripts/lifecycle.js'
import { accepts, freePort, LOOPBACK, listen, loopbackUrl } from '../../scripts/ports.js'
import { request } from '../../scripts/request.js'
import { checkAnswer, isHit } from '../client.js'
import { bodyOf } from '../resources.js'

/** A backend whose pages carry the tags that `tagsOf` gives for their path, and that takes any POST. */
export async function startTaggingBackend(tagsOf) {
  const backend = { fetches: 0 }
  const server = createServer({ keepAliveTimeout: 60_000 }, ({ method, url }, response) => {
    if (method === 'POST') return response.writeHead(204).end()
    backend.fetches++
    response.setHeader('Cache-Control', 'max-age=86400').setHeader('Surrogate-Key', tagsOf(url).join(' '))
    response.end(bodyOf(url))
  })
  own({ destroy: () => server.close().closeAllConnections() })
  return Object.assign(backend, { url: loopbackUrl(await listen(server)) })
}

function expectStatus(what, { status }, expected) {
  if (status !== expected) throw new ScriptError(`The run is void: ${what} was answered with status ${status}.`)
}

/** One of the instances of a site. `read` resolves with whether it was a hit. */
export async function startInstance({ backend, uri, hotSize, checkout }) {
  const adminPort = await freePort()
  // With the default timeout, a busy machine would add misses of its own.
  const stores = { meta: uri, entity: uri, hotSize, timeout: '5s' }
  const config = { stores, admin: { listen: `${LOOPBACK}:${adminPort}` } }
  const larder = await startLarder({ upstream: backend.url, config, checkout })
  const adminUrl = loopbackUrl(adminPort)
  // It listens before it can take a purge.
  while (!(await accepts(adminPort)) || (await request(`${adminUrl}/readyz`)).status !== 200) await delay(20)
  const agent = new Agent({ keepAlive: true })
  const send = (method, path) => request(larder.url + path, { method, agent, host: 'example.com' })
  return {
    async read(path) {
      const answer = await send('GET', path)
      checkAnswer(path, answer)
      return isHit(answer.headers)
    },
    post: async (path) => expectStatus('a POST', await send('POST', path), 204),
    async purge(tags) {
      const options = { method: 'POST', agent, body: JSON.stringify({ tags }) }
      expectStatus('a purge', await request(`${adminUrl}/purge`, options), 200)
    },
    async stop() {
      agent.destroy()
      await larder.stop()
    },
  }
}
