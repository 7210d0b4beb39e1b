import type { OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2'
import { piecesOf } from '../http/body.ts'
import type { Fields } from '../http/fields.ts'
import { isEndless, type Reply, type ReplyObserver, type ResponseHead, statusAllowsBody } from '../http/message.ts'

/** The stream gets this much at a time: it keeps the session within its memory, and lets a slow reader show progress. */
const PIECE = 64 * 1024

/** Sends one response on an HTTP/2 stream. */
export class Http2Reply implements Reply {
  observer: ReplyObserver | undefined
  readonly tunnelled = undefined
  /** Whether the response is one that never ends of itself. */
  endless = false
  /** Whether the client ended the stream before the response was whole. */
  cutShort = false
  /** Body bytes that have left. */
  sent = 0
  readonly #stream: ServerHttp2Stream
  readonly #headOnly: boolean
  readonly #queue: Buffer[] = []
  #phase: 'waiting' | 'streaming' | 'flushing' | 'closed' = 'waiting'
  #promised: number | undefined
  #written = 0
  #trailers: Fields | undefined
  #wake: (() => void) | undefined

  constructor(stream: ServerHttp2Stream, method: string | undefined) {
    this.#stream = stream
    this.#headOnly = method === 'HEAD'
    stream.on('close', () => {
      this.cutShort = !this.closed && (this.#phase !== 'flushing' || this.backlog > 0)
      this.#close(false)
    })
  }

  get closed(): boolean {
    return this.#phase === 'closed'
  }

  get started(): boolean {
    return this.#phase !== 'waiting'
  }

  /** Bytes that wait for the client. */
  get backlog(): number {
    return this.#written - this.sent
  }

  inform({ status, fields }: ResponseHead): void {
    if (!this.started && this.#alive) this.#stream.additionalHeaders({ ...headersOf(fields), ':status': status })
  }

  send(head: ResponseHead, body: readonly Buffer[]): void {
    if (this.started) return
    this.start(head)
    for (const part of body) this.write(part)
    this.end()
  }

  start(head: ResponseHead): void {
    const { status, length } = head
    if (this.started || !this.#alive) return
    this.#phase = 'streaming'
    this.#promised = length
    this.endless = isEndless(head)
    // Kept on the head, which makes a hit a twelfth cheaper.
    head.http2 ??= responseHeadersOf(head)
    const endStream = this.#headOnly || length === 0 || status === 205 || !statusAllowsBody(status)
    const waitForTrailers = !endStream && length === undefined
    if (waitForTrailers) this.#stream.once('wantTrailers', () => this.#stream.sendTrailers(headersOf(this.#trailers)))
    this.#stream.respond(head.http2, { endStream, waitForTrailers })
    if (endStream) this.#close(true)
  }

  write(chunk: Buffer): boolean {
    if (this.#phase !== 'streaming' || chunk.length === 0) return true
    const idle = this.backlog === 0
    this.#written += chunk.length
    this.#queue.push(...piecesOf(chunk, PIECE))
    if (idle) this.#writeNext()
    return this.backlog <= PIECE
  }

  drained(): Promise<void> {
    if (this.closed || this.backlog <= PIECE) return Promise.resolve()
    return new Promise((resolve) => {
      this.#wake = resolve
    })
  }

  end(trailers?: Fields): void {
    if (this.#phase !== 'streaming') return
    this.#phase = 'flushing'
    this.#trailers = trailers
    if (this.#written !== (this.#promised ?? this.#written)) this.abort()
    else if (this.#queue.length === 0) this.#finish()
  }

  abort(): void {
    if (this.closed) return
    // `close` would end the stream in good order first.
    this.#stream.destroy(new Error('the response was broken off'))
    this.#close(false)
  }

  get #alive(): boolean {
    return !this.#stream.destroyed && !this.#stream.closed
  }

  #writeNext(): void {
    const piece = this.#queue.shift()
    if (!piece || !this.#alive) return
    this.#stream.write(piece, (error) => {
      if (error) return
      this.sent += piece.length
      this.#writeNext()
      if (this.backlog <= PIECE) this.#wake?.()
    })
    if (this.#phase === 'flushing' && this.#queue.length === 0) this.#finish()
  }

  #finish(): void {
    if (this.#alive) this.#stream.end(() => this.#close(!this.#stream.rstCode))
  }

  #close(complete: boolean): void {
    if (this.closed) return
    const whole = complete || (this.#phase === 'flushing' && this.backlog === 0 && !this.#stream.rstCode)
    this.#phase = 'closed'
    this.#wake?.()
    this.observer?.replied(whole, this.sent)
  }
}

function responseHeadersOf({ status, fields, length }: ResponseHead): OutgoingHttpHeaders {
  // Node refuses any higher status, which RFC 9110 §15 says to take for a 5xx.
  const headers = { ...headersOf(fields), ':status': status > 599 ? 500 : status }
  return length !== undefined && statusAllowsBody(status) && status !== 205
    ? { ...headers, 'content-length': length }
    : headers
}

/** Node refuses repeats of many fields, so all but Set-Cookie are joined, which means the same (RFC 9110 §5.3). */
function headersOf(fields: Fields | undefined): OutgoingHttpHeaders {
  const headers: Record<string, string | string[]> = Object.create(null)
  const list = fields?.list ?? []
  for (let i = 0; i < list.length; i += 2) {
    const [name, value] = [(list[i] as string).toLowerCase(), list[i + 1] as string]
    const earlier = headers[name]
    if (name === 'set-cookie') headers[name] = [...(earlier ?? []), value]
    else if (name !== 'http2-settings') headers[name] = earlier === undefined ? value : `${earlier}, ${value}`
  }
  return headers
}
