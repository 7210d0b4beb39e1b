import type { Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'
import type { Limits, ListenSettings } from '../config/settings.ts'
import { InFlightSet } from '../in-flight.ts'
import { peerAddress } from './addresses.ts'
import type { Client, Connection, Handler, ServerContext } from './context.ts'
import { Http1Connection } from './http1-connection.ts'
import { Http2Connection } from './http2-connection.ts'
import { Preamble } from './preamble.ts'
import { acceptedSocket } from './raw-socket.ts'
import { TlsFront } from './tls-front.ts'
import { type Accepted, streamTransport } from './transport.ts'
import { acceptedThisTurn } from './turn.ts'

const SWEEP_SLICE = 128

interface Listener {
  readonly settings: ListenSettings
  readonly tls: TlsFront | undefined
}

/** Takes connections, keeps their number and their waits within the limits, and drains them at the end. */
export class Server implements ServerContext {
  readonly handler: Handler
  limits: Limits
  soon = 0
  draining = false
  #listeners: readonly Listener[] = []
  readonly #connections = new InFlightSet<Connection>()
  #sweeper: NodeJS.Timeout | undefined
  #onEmpty: (() => void) | undefined

  constructor(handler: Handler, limits: Limits) {
    this.handler = handler
    this.limits = limits
  }

  /** New connections get these certificates, and all get these limits. */
  configure(listeners: readonly ListenSettings[], limits: Limits): void {
    this.limits = limits
    const onSecure = (socket: TLSSocket, peer: string): unknown => this.#connections.add(this.#secured(socket, peer))
    this.#listeners = listeners.map((settings) => ({
      settings,
      tls: settings.tls && new TlsFront(settings.tls, this, onSecure),
    }))
    if (!this.#sweeper) this.#sweep()
  }

  get connections(): number {
    return this.#connections.size
  }

  /** Takes a connection from the listener with this index. */
  accept(listener: number, accepted: Accepted): void {
    acceptedThisTurn()
    if (this.#makeRoom()) this.#connections.add(this.#connectionOn(accepted, this.#listeners[listener] as Listener))
    else accepted.socket().destroy()
  }

  /** Lets requests finish, for `shutdownTimeout` at most. Resolves with how many did not. */
  async close(): Promise<number> {
    let cut = 0
    this.draining = true
    const cutOff = setTimeout(() => {
      cut = [...this.#connections].filter(({ idleSince }) => idleSince === undefined).length
      for (const connection of this.#connections) connection.destroy()
    }, this.limits.shutdownTimeout)
    if (this.#connections.size > 0) {
      await new Promise<void>((resolve) => {
        this.#onEmpty = resolve
      })
    }
    clearTimeout(cutOff)
    clearTimeout(this.#sweeper)
    return cut
  }

  forget(connection: Connection): void {
    this.#connections.delete(connection)
    if (this.#connections.size === 0) this.#onEmpty?.()
  }

  #connectionOn(accepted: Accepted, { settings, tls }: Listener): Connection {
    const hasPreamble = settings.proxyProtocol || settings.h2c
    if (!hasPreamble && !tls) {
      const transport = accepted.transport()
      return new Http1Connection(this, { peer: peerAddress(transport.socket), scheme: 'http' }, transport)
    }
    const socket = accepted.socket()
    if (tls && !hasPreamble) return tls.accept(socket, peerAddress(socket))
    return new Preamble(this, socket, settings, (client, isHttp2) =>
      this.#connections.add(tls ? tls.accept(socket, client.peer) : this.#plain(socket, client, isHttp2)),
    )
  }

  #plain(socket: Socket, client: Client, isHttp2: boolean): Connection {
    if (isHttp2) return new Http2Connection(this, socket, client)
    return new Http1Connection(this, client, acceptedSocket(socket).transport())
  }

  #secured(socket: TLSSocket, peer: string): Connection {
    const client: Client = { peer, scheme: 'https' }
    if (socket.alpnProtocol === 'h2') return new Http2Connection(this, socket, client)
    return new Http1Connection(this, client, streamTransport(socket))
  }

  #makeRoom(): boolean {
    if (this.#connections.size >= this.limits.maxConnections) this.#shedIdle()
    return this.#connections.size < this.limits.maxConnections
  }

  /** Closes the longest-idle hundredth, so that the search is not repeated for every new connection. */
  #shedIdle(): void {
    const idle = [...this.#connections].filter(({ idleSince }) => idleSince !== undefined)
    idle.sort((a, b) => (a.idleSince as number) - (b.idleSince as number))
    for (const connection of idle.slice(0, Math.ceil(this.#connections.size / 100))) connection.destroy()
  }

  #sweep(): void {
    const { headerTimeout, bodyTimeout, sendTimeout, idleTimeout } = this.limits
    const interval = Math.min(250, Math.min(headerTimeout, bodyTimeout, sendTimeout, idleTimeout) / 4)
    this.soon = performance.now() + interval
    this.#sweeper = setTimeout(() => this.#sweep(), interval)
    this.#sweepOn([...this.#connections], 0)
  }

  /** In slices, with I/O in between: visiting thousands of cold connections at once would show in the latency of hits. */
  #sweepOn(connections: readonly Connection[], from: number): void {
    const now = performance.now()
    for (const connection of connections.slice(from, from + SWEEP_SLICE)) {
      if (this.#connections.has(connection)) connection.sweep(now)
    }
    if (from + SWEEP_SLICE < connections.length) setImmediate(() => this.#sweepOn(connections, from + SWEEP_SLICE))
  }
}
