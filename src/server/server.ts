import { createServer, type Server as Listener, type Socket } from 'node:net'
import type { Limits, ListenSettings } from '../config/settings.ts'
import { bind } from './bind.ts'
import type { Connection, Handler, ServerContext } from './context.ts'
import { Http1Connection } from './http1-connection.ts'
import { type Receiver, rawTransport, type Transport } from './raw-socket.ts'

/** Accepts connections, keeps their number and their waits within the limits, and drains them at the end. */
export class Server implements ServerContext {
  readonly handler: Handler
  readonly limits: Limits
  soon = 0
  draining = false
  readonly #transport: (socket: Socket, receive: Receiver) => Transport
  readonly #listeners: Listener[] = []
  readonly #connections = new Set<Connection>()
  #sweeper: NodeJS.Timeout | undefined
  #onEmpty: (() => void) | undefined

  constructor(handler: Handler, limits: Limits, transport = rawTransport) {
    this.handler = handler
    this.limits = limits
    this.#transport = transport
  }

  /** Resolves with the URL that it listens on. */
  async listen(settings: ListenSettings): Promise<string> {
    const listener = createServer({ allowHalfOpen: true, pauseOnConnect: true, noDelay: true }, (socket) =>
      this.#accept(socket),
    )
    const url = await bind(listener, settings, 'listen')
    this.#listeners.push(listener)
    if (!this.#sweeper) this.#sweep()
    return url
  }

  /** Stops accepting and lets requests finish, for `shutdownTimeout` at most. Resolves with how many did not. */
  async close(): Promise<number> {
    let cut = 0
    this.draining = true
    for (const listener of this.#listeners) listener.close()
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

  #accept(socket: Socket): void {
    if (this.#connections.size >= this.limits.maxConnections) this.#shedIdle()
    if (this.#connections.size >= this.limits.maxConnections) socket.destroy()
    else this.#connections.add(new Http1Connection(this, 'http', (receive) => this.#transport(socket, receive)))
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
    const now = performance.now()
    this.soon = now + interval
    this.#sweeper = setTimeout(() => this.#sweep(), interval)
    for (const connection of this.#connections) connection.sweep(now)
  }
}
