import { connect } from 'node:net'
import { LOOPBACK } from '../../scripts/ports.js'

const PATIENCE_MS = 10_000
const STATUS_LINE = /^HTTP\/1\.1 [1-9]\d\d [\t -~\x80-\xff]*$/
const FIELD_LINE = /^[\w!#$%&'*+.^`|~-]+:[\t -~\x80-\xff]*$/

/** Sends one request on a connection of its own, and reads all that comes until the proxy closes it. */
export function ask(port, method, path, fields) {
  const lines = Object.entries({ Host: 'site.test', Connection: 'close', ...fields }).map((field) => field.join(': '))
  return new Promise((resolve, reject) => {
    let text = ''
    let closedCleanly = true
    let failedToConnect = false
    const socket = connect(port, LOOPBACK)
    socket.write(`${method} ${path} HTTP/1.1\r\n${lines.join('\r\n')}\r\n\r\n`)
    socket.on('data', (bytes) => {
      text += bytes.latin1Slice()
    })
    socket.on('error', (error) => {
      failedToConnect = error.syscall === 'connect'
      // A proxy that has crashed is reported first, with its output.
      if (failedToConnect) setTimeout(reject, PATIENCE_MS, error)
      closedCleanly = false
    })
    socket.setTimeout(PATIENCE_MS, () => {
      const response = readResponse(text, method, false)
      resolve({ ...response, faults: [...response.faults, 'the connection hangs'] })
      socket.destroy()
    })
    socket.on('close', () => {
      if (!failedToConnect) resolve(readResponse(text, method, closedCleanly))
    })
  })
}

/**
 * Reads a response by RFC 9112. It is `whole` if it reached its announced end. `faults` lists what makes it invalid;
 * reading goes on after one, because browsers put up with much of what the other proxies let through.
 */
export function readResponse(text, method, closedCleanly) {
  const faults = []
  let rest = text
  let head
  do {
    const end = rest.indexOf('\r\n\r\n')
    if (end < 0) return { whole: false, fields: new Map(), faults }
    head = readHead(rest.slice(0, end), faults)
    rest = rest.slice(end + 4)
  } while (head.status < 200)
  const { body, whole, after } = readBody(rest, head, method, closedCleanly, faults)
  if (after) faults.push('bytes follow the response')
  return { ...head, body, whole, faults }
}

function readHead(text, faults) {
  const [first, ...lines] = text.split('\r\n')
  if (!STATUS_LINE.test(first)) faults.push('the status line is invalid')
  const status = Number(/^\S+\s+(\d+)/.exec(first)?.[1])
  const fields = readFields(lines, faults)
  const length = fields.get('content-length')
  const coding = fields.get('transfer-encoding')
  if (length !== undefined && !/^\d+$/.test(length)) faults.push('Content-Length is not one number')
  if (coding !== undefined && coding.toLowerCase() !== 'chunked') faults.push('Transfer-Encoding is not chunked')
  if (length !== undefined && coding !== undefined) faults.push('it has both a length and a coding')
  if ((status < 200 || status === 204) && (length ?? coding) !== undefined) faults.push('a 1xx or 204 announces a body')
  if (status === 101) faults.push('nobody asked to switch protocols')
  return { status, fields }
}

function readFields(lines, faults) {
  const fields = new Map()
  for (const line of lines) {
    if (!FIELD_LINE.test(line)) faults.push('a field line is invalid')
    const [, spelt, value] = /^([^:]*):?[ \t]*(.*?)[ \t]*$/s.exec(line)
    const name = spelt.toLowerCase()
    fields.set(name, fields.has(name) ? `${fields.get(name)}, ${value}` : value)
  }
  return fields
}

function readBody(text, { status, fields }, method, closedCleanly, faults) {
  if (method === 'HEAD' || status === 204 || status === 304) return { body: '', whole: true, after: text }
  if (fields.has('transfer-encoding')) return readChunks(text, faults)
  if (!fields.has('content-length')) return { body: text, whole: closedCleanly }
  const length = Number.parseInt(fields.get('content-length'), 10)
  return { body: text.slice(0, length), whole: text.length >= length, after: text.slice(length) }
}

function readChunks(text, faults) {
  let body = ''
  let rest = text
  while (rest.includes('\r\n')) {
    const [line, digits] = /^([\da-f]+)\r\n/i.exec(rest) ?? []
    if (!line) {
      faults.push('a chunk line is invalid')
      break
    }
    const size = Number.parseInt(digits, 16)
    if (size === 0) {
      const end = rest.indexOf('\r\n\r\n')
      if (end < 0) break
      const trailers = rest.slice(0, end).split('\r\n').slice(1)
      // HAProxy passes an invalid trailer on or answers 502, depending on timing. Both must count the same.
      if (!trailers.every((trailer) => FIELD_LINE.test(trailer))) {
        faults.push('a trailer is invalid')
        break
      }
      return { body, whole: true, after: rest.slice(end + 4) }
    }
    const end = line.length + size
    body += rest.slice(line.length, end)
    if (!'\r\n'.startsWith(rest.slice(end, end + 2))) faults.push('a chunk is longer than announced')
    rest = rest.slice(end + 2)
  }
  return { body, whole: false }
}
