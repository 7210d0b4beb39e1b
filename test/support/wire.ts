import { once } from 'node:events'
import { connect } from 'node:net'

/** A bare TCP connection that collects what it receives. */
export class Wire {
  received = ''
  #wake = () => {}

  /** To a port on loopback, or the path of a Unix socket. */
  static async to(port) {
    const place = typeof port === 'string' && port.startsWith('/') ? { path: port } : { port, host: '127.0.0.1' }
    const socket = connect({ ...place, allowHalfOpen: true, noDelay: true })
    await once(socket, 'connect')
    return new Wire(socket)
  }

  constructor(socket) {
    this.socket = socket
    socket.setEncoding('latin1').on('data', (text) => {
      this.received += text
      this.#wake()
    })
    /** Resolves with 'end' or with the error's code. */
    this.ended = new Promise((resolve) =>
      socket.on('end', () => resolve('end')).on('error', ({ code }) => resolve(code)),
    )
  }

  send(text) {
    return new Promise((resolve) => this.socket.write(text, 'latin1', resolve))
  }

  async until(pattern) {
    while (!(typeof pattern === 'string' ? this.received.includes(pattern) : pattern.test(this.received))) {
      const woken = new Promise((resolve) => {
        this.#wake = resolve
      })
      const end = await Promise.race([woken, this.ended])
      if (end) throw new Error(`${end} before ${pattern}; got ${JSON.stringify(this.received)}`)
    }
    return this.received
  }

  /** All that arrives before the proxy closes. */
  async all() {
    await this.ended
    this.socket.destroy()
    return this.received
  }
}

export const statusesIn = (text) => [...text.matchAll(/HTTP\/1\.1 (\d{3})/g)].map((match) => Number(match[1]))

export const request = (path, ...fields) =>
  `GET ${path} HTTP/1.1\r\n${['Host: site.test', ...fields].join('\r\n')}\r\n\r\n`
