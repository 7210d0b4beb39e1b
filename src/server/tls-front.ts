import { X509Certificate } from 'node:crypto'
import type { Socket } from 'node:net'
import { createSecureContext, createServer, type Server, type TLSSocket } from 'node:tls'
import type { Certificate } from '../config/settings.ts'
import type { Connection, ServerContext } from './context.ts'

/** Turns the sockets of one listener into TLS sockets, with the certificate for the name that the client asks for. */
export class TlsFront {
  readonly #server: ServerContext
  readonly #tls: Server
  readonly #handshakes = new Map<string, Connection>()

  /** The first certificate is for clients that name none of the others. */
  constructor(certificates: readonly Certificate[], server: ServerContext, onSecure: (socket: TLSSocket) => void) {
    const choices = certificates.map((pair) => ({
      x509: new X509Certificate(pair.cert),
      context: createSecureContext(pair),
    }))
    const covering = (name: string, wildcards: boolean): (typeof choices)[number] | undefined =>
      choices.find(({ x509 }) => x509.checkHost(name, { wildcards }))
    this.#server = server
    this.#tls = createServer({
      ...certificates[0],
      ALPNProtocols: ['h2', 'http/1.1', 'http/1.0'],
      SNICallback: (name, done) => done(null, (covering(name, false) ?? covering(name, true))?.context),
    })
    this.#tls.on('secureConnection', (socket) => {
      const id = idOf(socket)
      socket.disableRenegotiation()
      socket.allowHalfOpen = true
      onSecure(socket)
      this.#release(id)
    })
  }

  /** Until its handshake is done, a connection counts as idle and has `headerTimeout`. */
  accept(socket: Socket): Connection {
    const server = this.#server
    const id = idOf(socket)
    const idleSince = server.soon
    const handshake: Connection = {
      idleSince,
      sweep: (now) => {
        if (now - idleSince >= server.limits.headerTimeout) handshake.destroy()
      },
      destroy: () => {
        socket.destroy()
        server.forget(handshake)
        if (this.#handshakes.get(id) === handshake) this.#handshakes.delete(id)
      },
    }
    this.#handshakes.set(id, handshake)
    socket.on('error', handshake.destroy).on('close', handshake.destroy)
    // A client that hangs up before the handshake, as a load balancer's check does, can want no answer.
    socket.allowHalfOpen = false
    this.#tls.emit('connection', socket)
    return handshake
  }

  #release(id: string): void {
    const handshake = this.#handshakes.get(id)
    this.#handshakes.delete(id)
    if (handshake) this.#server.forget(handshake)
  }
}

/** Node does not say which socket a TLS socket was made from, but both have the same addresses. */
function idOf({ localAddress, remoteAddress, remotePort }: Socket): string {
  return `${localAddress} ${remoteAddress} ${remotePort}`
}
