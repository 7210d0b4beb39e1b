import { once } from 'node:events'
import { connect } from 'node:tls'
import { HpackDecoder } from '../../src/server/hpack.ts'

// HTTP/2 by hand, for what Node's client would not send.

export const [DATA, HEADERS, RST_STREAM, SETTINGS, PING, GOAWAY, CONTINUATION] = [0, 1, 3, 4, 6, 7, 9]
export const [END_STREAM, END_HEADERS, PADDED, PRIORITY] = [1, 4, 8, 32]

export const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n')

export function frame(type, flags, id, ...parts) {
  const payload = Buffer.concat(parts.map((part) => Buffer.from(part, 'latin1')))
  const head = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, 0])
  head.writeUIntBE(payload.length, 0, 3)
  head.writeUInt32BE(id, 5)
  return Buffer.concat([head, payload])
}

/** RFC 7541 §5.1 */
export function integer(pattern, bits, value) {
  const most = 2 ** bits - 1
  if (value < most) return Buffer.from([pattern | value])
  const bytes = [pattern | most]
  let rest = value - most
  for (; rest >= 128; rest >>= 7) bytes.push(128 | (rest & 127))
  return Buffer.from([...bytes, rest])
}

const string = (text) => Buffer.concat([integer(0, 7, text.length), Buffer.from(text, 'latin1')])

/** A field spelt out. The pattern 0x40 adds it to the dynamic table. */
export const literal = (name, value, pattern = 0) => Buffer.concat([Buffer.of(pattern), string(name), string(value)])

export const requestBlock = (method, path, ...fields) =>
  Buffer.concat([
    literal(':method', method),
    literal(':scheme', 'https'),
    literal(':authority', 'site.test'),
    literal(':path', path),
    ...fields,
  ])

export class Http2Wire {
  #decoder = new HpackDecoder()
  #outcomes = new Map()
  #unread = Buffer.alloc(0)
  #nextId = 1
  #over
  #waiting = []

  static async to(port) {
    const socket = connect({ port, host: '127.0.0.1', ALPNProtocols: ['h2'], rejectUnauthorized: false })
    await once(socket, 'secureConnect')
    return new Http2Wire(socket.setNoDelay())
  }

  constructor(socket) {
    this.socket = socket
    socket
      .on('data', (bytes) => this.#read(bytes))
      .on('error', () => {})
      .on('close', () => {
        this.#over ??= 'closed'
        this.#wake()
      })
    this.send(PREFACE, frame(SETTINGS, 0, 0))
  }

  newId() {
    this.#nextId += 2
    return this.#nextId - 2
  }

  send(...frames) {
    return new Promise((resolve) => this.socket.write(Buffer.concat(frames), resolve))
  }

  get(path, ...fields) {
    return this.ask(requestBlock('GET', path, ...fields))
  }

  ask(block) {
    const id = this.newId()
    this.send(frame(HEADERS, END_HEADERS | END_STREAM, id, block))
    return this.outcome(id)
  }

  /** The stream's status, or else `reset CODE`, `goaway CODE` or `closed`. */
  async outcome(id) {
    while (!this.#outcomes.has(id) && !this.#over) await new Promise((resolve) => this.#waiting.push(resolve))
    return this.#outcomes.get(id) ?? this.#over
  }

  #read(bytes) {
    let unread = Buffer.concat([this.#unread, bytes])
    while (unread.length >= 9 && unread.length >= 9 + unread.readUIntBE(0, 3)) {
      const [type, id, payload] = [unread[3], unread.readUInt32BE(5), unread.subarray(9, 9 + unread.readUIntBE(0, 3))]
      if (type === SETTINGS && unread[4] === 0) this.send(frame(SETTINGS, 1, 0))
      if (type === GOAWAY) this.#over ??= `goaway ${payload.readUInt32BE(4)}`
      if (type === HEADERS && payload.length > 0)
        this.#outcomes.set(id, Number(this.#decoder.decode(payload, 1e6)[0][1]))
      if (type === RST_STREAM && !this.#outcomes.has(id)) this.#outcomes.set(id, `reset ${payload.readUInt32BE(0)}`)
      unread = unread.subarray(9 + payload.length)
    }
    this.#unread = unread
    this.#wake()
  }

  #wake() {
    for (const wake of this.#waiting.splice(0)) wake()
  }
}
