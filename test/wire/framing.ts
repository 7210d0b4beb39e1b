import { createServer } from 'node:http'
import { Duplex } from 'node:stream'
import { bodyDecoder } from '../../src/server/body-decoder.ts'
import { HeadParser } from '../../src/server/head-parser.ts'
import { bodyLength, isPersistent, resource } from '../../src/server/request-rules.ts'
import { settingsOf } from '../support/fixtures.ts'

export const limitsOf = (limits) => settingsOf({ upstream: 'unused', limits }).limits

/** The whole requests that Larder's parsers find in these pieces, and the refusal that stopped them, if any. */
export function frameWithLarder(pieces, limits) {
  const parser = new HeadParser(limits)
  const requests = []
  let current
  try {
    for (const piece of pieces) {
      for (let offset = 0; offset < piece.length; ) {
        if (current) offset = current.decoder.decode(piece, offset, piece.length, current.found)
        else {
          const head = parser.read(piece, offset, piece.length)
          if (!head) break
          offset = parser.offset
          current = { head, decoder: bodyDecoder(bodyLength(head, limits.maxBodySize), limits), found: [] }
          resource(head, 'http')
        }
        if (!current.decoder.done) continue
        const { method, target, fields } = current.head
        requests.push({ method, target, fields: fields.list, body: Buffer.concat(current.found).toString('latin1') })
        if (!isPersistent(current.head)) return { requests }
        current = undefined
      }
    }
  } catch (error) {
    if (!error.kind) throw error
    return { requests, refusal: error.kind }
  }
  return { requests }
}

/** The whole requests that node:http finds in the same bytes. */
export async function frameWithNode(bytes) {
  const found = []
  const server = createServer({ requireHostHeader: false }, (request) => found.push(request))
  server.on('clientError', () => {})
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() })
  server.emit('connection', socket)
  socket.push(bytes)
  await new Promise(setImmediate)
  const requests = found
    .filter(({ complete }) => complete)
    .map((request) => {
      const { method, url, rawHeaders } = request
      return { method, target: url, fields: rawHeaders, body: request.read()?.toString('latin1') ?? '' }
    })
  socket.destroy()
  return requests
}
