import { isIP, type Socket } from 'node:net'
import { buildConnector, type Dispatcher, Pool } from 'undici'
import type { UpstreamSettings } from '../config/settings.ts'
import { chunksOf } from '../http/body.ts'
import type { OutgoingRequest } from './request.ts'
import type { Base } from './response-head.ts'

const MAX_HEAD_SIZE = 128 * 1024

/** One address of an upstream, and the pooled connections to it. */
export class UpstreamServer implements Base {
  readonly host: string
  readonly prefix: string
  /** True only while undici is handling a TCP reset on one of the connections. */
  resetting = false
  readonly #settings: UpstreamSettings
  readonly #servername: string | undefined
  readonly #pool: Pool

  constructor(url: URL, settings: UpstreamSettings) {
    this.host = url.host
    this.prefix = url.pathname.replace(/\/+$/, '')
    this.#settings = settings
    this.#servername = isIP(url.hostname.replace(/[[\]]/g, '')) ? undefined : url.hostname
    const connect = buildConnector({ timeout: settings.connectTimeout })
    this.#pool = new Pool(url.origin, {
      headersTimeout: settings.responseTimeout,
      bodyTimeout: settings.readTimeout,
      maxHeaderSize: MAX_HEAD_SIZE,
      // undici would take the TLS name from the Host field, which with preserveHost the client chooses.
      connect: (options, callback) =>
        connect({ ...options, servername: this.#servername }, (...outcome) => {
          if (outcome[1]) this.#watchForReset(outcome[1])
          callback(...outcome)
        }),
    })
  }

  dispatch({ method, target, host, fields, payload }: OutgoingRequest, handler: Dispatcher.DispatchHandler): void {
    const headers = ['Host', this.#settings.preserveHost ? host : this.host, ...fields]
    if (payload?.length !== undefined) headers.push('Content-Length', String(payload.length))
    const options = {
      method,
      path: this.prefix + target,
      headers,
      body: (payload ? chunksOf(() => payload.open()) : null) as Dispatcher.DispatchOptions['body'],
      // With a name that differs from the last request's, undici would drop the connection.
      servername: this.#servername ?? this.host,
    }
    // undici closes the connection after a HEAD, and is left to: a stray body would pass for the next response.
    this.#pool.dispatch(options, handler)
  }

  close(): Promise<void> {
    return this.#pool.destroy()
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
