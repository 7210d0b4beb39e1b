import { X509Certificate } from 'node:crypto'
import type { Socket } from 'node:net'
import { createServer, type Server, type TLSSocket } from 'node:tls'
import type { Certificate } from '../config/settings.ts'
import { InFlightMap } from '../in-flight.ts'
import { peekServerName } from './client-hello.ts'
import type { Connection, ServerContext } from './context.ts'

interface Choice {
  readonly x509: X509Certificate
  readonly tls: Server
}

interface Handshake extends Connection {
  readonly peer: string
}

/**
 * Turns the sockets of one listener into TLS sockets, with the certificate for the name that the client asks for.
 *
 * Each certificate has a TLS server of its own, because Node's SNICallback switches only half-way: after a
 * HelloRetryRequest it loses ALPN and session tickets, and it keeps the first certificate if the keys differ in type.
 */
export class TlsFront {
  readonly #server: ServerContext
  readonly #choices: readonly Choice[]
  readonly #handshakes = new InFlightMap<string, Handshake>()

  /** The first certificate is for clients that name none of the others. */
  constructor(
    certificates: readonly Certificate[],
    server: ServerContext,
    onSecure: (socket: TLSSocket, peer: string) => void,
  ) {
    const secured = (socket: TLSSocket): void => {
      const id = idOf(socket)
      socket.disableRenegotiation()
      socket.allowHalfOpen = true
      onSecure(socket, this.#handshakes.get(id)?.peer ?? 'unknown')
      this.#release(id)
    }
    this.#server = server
    this.#choices = certificates.map((pair) => ({
      x509: new X509Certificate(pair.cert),
      tls: createServer({ ...pair, ALPNProtocols: ['h2', 'http/1.1', 'http/1.0'] }, secured),
    }))
  }

  /** Until its handshake is done, a connection counts as idle and has `headerTimeout`. */
  accept(socket: Socket, peer: string): Connection {
    const server = this.#server
    const id = idOf(socket)
    const idleSince = server.soon
    const handshake: Handshake = {
      peer,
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
    if (this.#choices.length === 1) this.#handOver(socket, undefined)
    else peekServerName(socket, (name) => this.#handOver(socket, name))
    return handshake
  }

  #handOver(socket: Socket, name: string | undefined): void {
    const covering = (wildcards: boolean): Choice | undefined =>
      name === undefined ? undefined : this.#choices.find(({ x509 }) => x509.checkHost(name, { wildcards }))
    const choice = covering(false) ?? covering(true) ?? this.#choices[0]
    choice?.tls.emit('connection', socket)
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
