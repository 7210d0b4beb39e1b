import { constants, performServerHandshake, type ServerHttp2Session, type ServerHttp2Stream } from 'node:http2'
import type { Socket } from 'node:net'
import { InFlightSet } from '../in-flight.ts'
import { type Client, type Connection, DRAIN_GRACE, type ServerContext } from './context.ts'
import { filteredSocket } from './filtered-socket.ts'
import { Http2Exchange } from './http2-exchange.ts'
import { Http2Input } from './http2-input.ts'
import type { HeaderBlock } from './http2-request.ts'

const MOST_STREAMS = 128
const SESSION_MEMORY_MB = 32
const SURELY_DELIVERED = 16 * 1024
const WINDOW = 1024 * 1024

// A fill outlives a stream that is reset, so resets would get round the limit on streams (CVE-2023-44487).
// A browser that leaves a page resets all its streams at once, and stays well below this.
const MOST_RESETS = 4 * MOST_STREAMS
const RESET_WINDOW = 10_000
/** nghttp2 has a limit of its own, of 1,000 and then 33 a second. Node 20 cannot lift it. */
const ANY_RESETS = { streamResetBurst: 1e9, streamResetRate: 1e9 }

/** One HTTP/2 session. */
export class Http2Connection implements Connection {
  idleSince: number | undefined
  readonly #server: ServerContext
  readonly #socket: Socket
  readonly #session: ServerHttp2Session
  readonly #exchanges = new InFlightSet<Http2Exchange>()
  readonly #mostResets: number
  #used = false
  #output = { written: 0, since: 0 }
  #resets: { count: number; readonly since: number }

  constructor(server: ServerContext, socket: Socket, client: Client) {
    const { maxUrlSize, maxHeaderSize } = server.limits
    this.#server = server
    this.#socket = socket
    this.idleSince = server.soon
    this.#resets = { count: 0, since: server.soon }
    // A load balancer passes on the resets of all its clients, and one of them must not end the others' streams.
    const isShared = server.handler.trusts(client.peer)
    this.#mostResets = isShared ? Number.POSITIVE_INFINITY : MOST_RESETS
    // An HTTP/2 client that has stopped sending cannot even open a flow-control window.
    socket
      .on('end', () => this.destroy())
      .on('error', () => this.destroy())
      .on('close', () => this.destroy())
    // Twice the limits, so that a head just over them gets a 414 or 431 and does not end the session.
    const maxHeaderListSize = Math.min(2 * (maxUrlSize + maxHeaderSize), 2 ** 24 - 1)
    const input = new Http2Input(maxHeaderListSize, SESSION_MEMORY_MB * 2 ** 20, (code) => this.#dismiss(code))
    this.#session = performServerHandshake(
      filteredSocket(socket, (chunk) => input.read(chunk)),
      {
        settings: { maxConcurrentStreams: MOST_STREAMS, maxHeaderListSize },
        maxSendHeaderBlockLength: 512 * 1024,
        maxSessionMemory: SESSION_MEMORY_MB,
        ...(isShared && ANY_RESETS),
      },
    )
    this.#session.on('error', () => this.destroy())
    this.#session.on('connect', () => this.#session.destroyed || this.#session.setLocalWindowSize(WINDOW))
    this.#session.on('stream', (stream: ServerHttp2Stream) => {
      const block = input.take(stream.id as number)
      this.#begin(stream, block).dispatch(block, client)
    })
  }

  sweep(now: number): void {
    const { limits, draining } = this.#server
    const written = this.#socket.bytesWritten
    if (written !== this.#output.written) this.#output = { written, since: now }
    const sending = [...this.#exchanges].filter(({ reply }) => reply.backlog > 0).length
    const share = now - this.#output.since < limits.sendTimeout ? Math.max(sending, 1) : 1
    for (const exchange of this.#exchanges) exchange.sweep(now, share)
    if (now - this.#resets.since >= RESET_WINDOW) this.#resets = { count: 0, since: now }
    const idle = now - (this.idleSince ?? Number.POSITIVE_INFINITY)
    const patience = draining ? 0 : this.#used ? limits.idleTimeout : limits.headerTimeout
    // What has been written may still lie in the kernel, where closing early would turn it into a reset.
    const flushed = written < SURELY_DELIVERED ? 2 * DRAIN_GRACE : limits.sendTimeout
    if (idle >= patience + flushed) this.destroy()
    // GOAWAY: the streams that have begun go on, and the client knows that it may repeat the later ones elsewhere.
    else if (draining || idle >= patience) this.#session.close()
  }

  destroy(): void {
    this.#session.destroy()
    this.#socket.destroy()
    this.#server.forget(this)
  }

  #dismiss(code: number): void {
    if (!this.#session.destroyed) this.#session.goaway(code)
    setImmediate(() => this.destroy())
  }

  #begin(stream: ServerHttp2Stream, block: HeaderBlock): Http2Exchange {
    const method = block?.find(([name]) => name === ':method')?.[1]
    const exchange = new Http2Exchange(stream, method, this.#server)
    this.#exchanges.add(exchange)
    this.#used = true
    this.idleSince = undefined
    stream.once('close', () => {
      if (exchange.reply.cutShort && ++this.#resets.count === this.#mostResets)
        this.#dismiss(constants.NGHTTP2_ENHANCE_YOUR_CALM)
      this.#exchanges.delete(exchange)
      if (this.#exchanges.size === 0) this.idleSince = this.#server.soon
    })
    return exchange
  }
}
