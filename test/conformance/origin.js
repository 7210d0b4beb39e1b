import { createServer } from 'node:http'
import { listen, loopbackUrl } from '../../scripts/ports.js'

/** Serves the suite's handlers on loopback. Its own server binds every interface and serves the working directory. */
export async function startOrigin(handlers) {
  const server = createServer((request, response) => {
    const [, name, ...segments] = request.url.split('?')[0].split('/')
    const handle = handlers.get(name)
    if (handle) handle(segments, request, response)
    else response.writeHead(404).end()
  })
  return loopbackUrl(await listen(server))
}
