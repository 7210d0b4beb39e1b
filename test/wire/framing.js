import { createServer } from 'node:http'
import { Duplex } from 'node:stream'
import { bodyDecoder } from '../../dist/src/server/body-decoder.js'
import { HeadParser } from '../../dist/src/server/head-parser.js'
import { bodyLength, expectsContinue, isPersistent, resource } from '../../dist/src/server/request-rules.js'

export const NO_LIMITS = { maxUrlSize: 2 ** 20, maxHeaderSize: 2 ** 20, maxHeaders: 2 ** 20, maxBodySize: 2 ** 30 }

export const CHUNKED_HEAD = 'POST / HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n'

export const latin1 = (text) => Buffer.from(text, 'latin1')

/** Where each read ends, for bytes that arrive this many at a time. */
export const steps = (bytes, step) =>
  Array.from({ length: Math.ceil(bytes.length / step) - 1 }, (_, index) => (index + 1) * step)

/**
 * The requests that Larder's parsers find in bytes that arrive cut at these rising offsets, and the refusal that
 * stopped them, if any. The last request may lack the end of its body.
 */
export function frameWithLarder(bytes, limits, cuts = []) {
  const parser = new HeadParser(limits)
  const begun = []
  const result = (refusal) => ({ requests: begun.map(described), refusal })
  let current
  let offset = 0
  try {
    for (const end of [...cuts, bytes.length]) {
      while (offset < end) {
        if (current) offset = current.decoder.decode(bytes, offset, end, current.found)
        else {
          const head = parser.read(bytes, offset, end)
          offset = head ? parser.offset : end
          if (!head) break
          current = { head, decoder: bodyDecoder(bodyLength(head, limits.maxBodySize), limits), found: [] }
          resource(head, 'http')
          expectsContinue(head)
          begun.push(current)
        }
        if (!current.decoder.done) continue
        if (!isPersistent(current.head)) return result()
        current = undefined
      }
    }
  } catch (error) {
    if (!error.kind) throw error
    if (begun.at(-1) === current) begun.pop()
    return result(error.kind)
  }
  return result()
}

function described({ head: { method, target, version, fields }, decoder, found }) {
  const body = Buffer.concat(found).toString('latin1')
  return { method, target, version, fields: fields.list, body, complete: decoder.done }
}

const keep = (request) => request.socket.found.push(request)
const server = createServer({ requireHostHeader: false, maxHeaderSize: 2 ** 22 }, keep)
server.maxHeadersCount = 0
server
  .on('checkContinue', keep)
  .on('checkExpectation', keep)
  .on('clientError', () => {})

/** The requests that node:http finds in the same bytes. */
export async function frameWithNode(bytes) {
  const socket = Object.assign(new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() }), { found: [] })
  server.emit('connection', socket)
  socket.push(bytes)
  await new Promise(setImmediate)
  const requests = socket.found.map((request) => {
    const { method, url, httpVersion, rawHeaders, complete } = request
    const body = request.read()?.toString('latin1') ?? ''
    return { method, target: url, version: httpVersion, fields: rawHeaders, body, complete }
  })
  socket.destroy()
  return requests
}
