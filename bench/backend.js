import { createServer } from 'node:net'
import { listen, loopbackUrl } from '../scripts/ports.js'
import { bodyOf, kindOf } from './resources.js'

const NOT_FOUND = 'HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n'
const MAX_PREBUILT = 4096

function buildResponse(path, { size, cacheable, tag }) {
  const head = [
    'HTTP/1.1 200 OK',
    `Date: ${new Date().toUTCString()}`,
    'Content-Type: text/html',
    `Cache-Control: ${cacheable ? 'public, max-age=86400' : 'private, no-store'}`,
    ...(tag ? [`Surrogate-Key: ${tag}`] : []),
    `Content-Length: ${size}`,
  ]
  return Buffer.concat([Buffer.from(`${head.join('\r\n')}\r\n\r\n`), bodyOf(path)])
}

/**
 * Starts the backend in this process; `seen` counts its requests. It shares a core with wrk, so it answers on
 * node:net with prebuilt responses, and understands only requests without a body.
 */
export async function startBackend() {
  const seen = { cacheable: 0, uncacheable: 0 }
  const prebuilt = new Map()

  function respond(path) {
    const kind = kindOf(path)
    if (!kind) return NOT_FOUND
    seen[kind.cacheable ? 'cacheable' : 'uncacheable']++
    const response = prebuilt.get(path) ?? buildResponse(path, kind)
    if (!kind.cacheable && prebuilt.size < MAX_PREBUILT) prebuilt.set(path, response)
    return response
  }

  const server = createServer({ noDelay: true }, (socket) => {
    let pending = ''
    socket.on('data', (chunk) => {
      pending += chunk.toString('latin1')
      for (let end = pending.indexOf('\r\n\r\n'); end >= 0; end = pending.indexOf('\r\n\r\n')) {
        const start = pending.indexOf(' ') + 1
        socket.write(respond(pending.slice(start, pending.indexOf(' ', start))))
        pending = pending.slice(end + 4)
      }
    })
    // A proxy may reset its connections when wrk leaves.
    socket.on('error', () => socket.destroy())
  })
  const port = await listen(server)
  return { port, url: loopbackUrl(port), seen }
}
