import { isIP, type Socket } from 'node:net'
import type { buildConnector, Dispatcher, Pool } from 'undici'
import type { UpstreamSettings } from '../config/settings.ts'
import { chunksOf } from '../http/body.ts'
import type { Health } from './health.ts'
import { NameWatch } from './name-watch.ts'
import type { OutgoingRequest } from './request.ts'
import type { Base } from './response-head.ts'
import { undici } from './undici.ts'

const MAX_HEAD_SIZE = 128 * 1024

/** One address of an upstream, and the pooled connections to it. */
export class UpstreamServer implements Base {
  /** Its URL. */
  readonly name: string
  readonly host: string
  readonly prefix: string
  readonly settings: UpstreamSettings
  readonly health: Health
  /** Requests whose response has not ended. */
  busy = 0
  /** True only while undici is handling a TCP reset on one of the connections. */
  resetting = false
  readonly #origin: string
  readonly #connect: buildConnector.connector
  readonly #nameWatch: NameWatch | undefined
  /** The last one takes new requests. Those before it lead to addresses that the name no longer has. */
  readonly #pools = new Set<Pool>()
  #pool: Pool

  constructor(url: URL, settings: UpstreamSettings, health: Health, now: () => number) {
    const socketPath = url.protocol === 'unix:' ? decodeURIComponent(url.pathname) : undefined
    const hostname = socketPath || isIP(url.hostname.replace(/[[\]]/g, '')) ? undefined : url.hostname
    this.name = url.href
    this.host = socketPath ? 'localhost' : url.host
    this.prefix = socketPath ? '' : url.pathname.replace(/\/+$/, '')
    this.settings = settings
    this.health = health
    this.#origin = socketPath ? 'http://localhost' : url.origin
    this.#nameWatch = hostname === undefined ? undefined : new NameWatch(hostname, now, () => this.#replacePool())
    const connect = undici.buildConnector({
      timeout: settings.connectTimeout,
      socketPath,
      ca: settings.tls?.ca,
      lookup: this.#nameWatch?.lookup,
    })
    // undici would take the TLS name from the Host field, which with preserveHost the client chooses.
    const servername = settings.tls?.servername ?? hostname
    this.#connect = (options, callback) =>
      connect({ ...options, servername }, (...outcome) => {
        if (outcome[1]) this.#watchForReset(outcome[1])
        callback(...outcome)
      })
    this.#pool = this.#newPool()
  }

  hostFor(host: string): string {
    return this.settings.preserveHost ? host : this.host
  }

  dispatch(
    { method, target, host, hostField, fields, payload, upgrade }: OutgoingRequest,
    handler: Dispatcher.DispatchHandler,
  ): void {
    const headers = ['Host', hostField ?? this.hostFor(host), ...fields]
    if (payload?.length !== undefined) headers.push('Content-Length', String(payload.length))
    const options = {
      method,
      path: this.prefix + target,
      headers,
      body: (payload ? (payload.bytes ?? chunksOf(() => payload.open())) : null) as Dispatcher.DispatchOptions['body'],
      // It only matters with pipelining, and costs another pass over the queue.
      blocking: false,
      upgrade: upgrade ? 'websocket' : null,
      // Any constant: when it differs from the last request's, undici drops the connection.
      servername: this.host,
    }
    this.#nameWatch?.recheck()
    // undici closes the connection after a HEAD, and is left to: a stray body would pass for the next response.
    this.#pool.dispatch(options, handler)
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.#pools, (pool) => pool.destroy()))
  }

  #newPool(): Pool {
    const { responseTimeout } = this.settings
    // The body's timeout is the attempt's own, because only the response's head tells whether it applies.
    const pool = new undici.Pool(this.#origin, {
      headersTimeout: responseTimeout,
      bodyTimeout: 0,
      maxHeaderSize: MAX_HEAD_SIZE,
      connect: this.#connect,
    })
    this.#pools.add(pool)
    return pool
  }

  #replacePool(): void {
    const old = this.#pool
    if (old.destroyed) return
    this.#pool = this.#newPool()
    const forget = (): void => void this.#pools.delete(old)
    old.close().then(forget, forget)
  }

  /** undici takes a reset for the orderly end of a body that the close delimits, so the reset is noted just before. */
  #watchForReset(socket: Socket): void {
    const note = (): void => {
      this.resetting = true
      queueMicrotask(() => {
        this.resetting = false
      })
    }
    socket.on('error', note)
    // A reset that arrives together with data shows as a plain end, but leaves the socket without a peer.
    socket.on('end', () => socket.remoteAddress === undefined && socket.localAddress !== undefined && note())
  }
}
