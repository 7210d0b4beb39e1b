import { createServer } from 'node:net'
import { own } from '../../scripts/lifecycle.js'
import { listen } from '../../scripts/ports.js'
import { render } from './response.js'

// A cache turns a HEAD into a GET. If the body of that were broken, its answer would be a race with the break.
const passes = ({ cacheOff, method, framing }) => cacheOff || (method === 'HEAD' && framing !== undefined)

/** Answers with the very bytes of a case, also to a HEAD. `add` returns a new path that serves one. */
export async function startBackend() {
  const cases = []
  const server = createServer((socket) => {
    let received = ''
    // A proxy that refuses a response resets the connection.
    socket.on('error', () => socket.destroy())
    socket.on('data', (bytes) => {
      received += bytes.latin1Slice()
      if (!received.endsWith('\r\n\r\n') || socket.writableEnded) return
      const [, index, visit] = /^\w+ \/\w+\/(\d+) .*\nx-visit: (\d+)/is.exec(received)
      received = ''
      const { parts, now } = cases[index]
      socket.write(render(parts, visit, now), 'latin1')
      if (!parts.keptOpen) socket.end()
    })
  })
  own({ destroy: () => server.close() })
  const add = (parts, now) => `/${passes(parts) ? 'off' : 'on'}/${cases.push({ parts, now }) - 1}`
  return { port: await listen(server), add }
}
