import type { Fields } from '../http/fields.ts'
import { isEventStream, type Reply, type ReplyObserver, type ResponseHead, statusAllowsBody } from '../http/message.ts'
import type { Output } from './output.ts'

/** What a reply needs of its connection. */
export interface ReplyChannel {
  readonly output: Output
  /** Whether another request may follow this one, as far as is known now. */
  readonly reusable: boolean
  /** The whole response has left. */
  completed(persistent: boolean): void
  destroy(): void
}

const CRLF = Buffer.from('\r\n')
const NO_BUFFERS: readonly Buffer[] = []
const HIGH_WATER = 64 * 1024

/** Frames one response as HTTP/1.1 (RFC 9112 §4, §6). */
export class Http1Reply implements Reply {
  observer: ReplyObserver | undefined
  /** Whether the response is one that never ends of itself. */
  endless = false
  readonly #channel: ReplyChannel
  readonly #headOnly: boolean
  readonly #legacy: boolean
  #phase: 'waiting' | 'streaming' | 'flushing' | 'closed' = 'waiting'
  #framing: 'none' | 'length' | 'chunked' | 'close' = 'none'
  #persistent = false
  #promised = 0
  #written = 0
  /** The head, held for a moment so that it can share a packet with the first chunk. */
  #held = ''
  #wake: (() => void) | undefined

  constructor(channel: ReplyChannel, method: string, version: '1.0' | '1.1') {
    this.#channel = channel
    this.#headOnly = method === 'HEAD'
    this.#legacy = version === '1.0'
  }

  get closed(): boolean {
    return this.#phase === 'closed'
  }

  get started(): boolean {
    return this.#phase !== 'waiting'
  }

  inform({ status, statusText, fields }: ResponseHead): void {
    if (this.started || this.#legacy || this.#channel.output.backlog >= HIGH_WATER) return
    this.#emit(`HTTP/1.1 ${status} ${statusText}\r\n${fields.toString()}\r\n`, NO_BUFFERS, 0)
  }

  send(head: ResponseHead, body: readonly Buffer[]): void {
    if (this.started) return
    const text = this.#frame(head)
    this.#written = this.#promised
    this.#emit(text, this.#written > 0 ? body : NO_BUFFERS, this.#written)
    this.#phase = 'flushing'
    this.progressed()
  }

  start(head: ResponseHead): void {
    if (this.started) return
    this.#held = this.#frame(head)
    this.#phase = 'streaming'
    this.endless = head.length === undefined && isEventStream(head.fields.get('content-type'))
    process.nextTick(() => {
      if (this.#held !== '' && !this.closed) this.#emit('', NO_BUFFERS, 0)
    })
  }

  write(chunk: Buffer): boolean {
    if (this.#phase !== 'streaming' || this.#framing === 'none' || chunk.length === 0) return true
    if (this.#framing === 'length' && this.#written + chunk.length > this.#promised) {
      this.abort()
      return true
    }
    this.#written += chunk.length
    if (this.#framing === 'chunked') this.#emit(`${chunk.length.toString(16)}\r\n`, [chunk, CRLF], chunk.length + 2)
    else this.#emit('', [chunk], chunk.length)
    return this.#channel.output.backlog < HIGH_WATER
  }

  drained(): Promise<void> {
    if (this.closed || this.#channel.output.backlog < HIGH_WATER) return Promise.resolve()
    return new Promise((resolve) => {
      this.#wake = resolve
    })
  }

  end(trailers?: Fields): void {
    if (this.#phase !== 'streaming') return
    if (this.#written < this.#promised) {
      this.abort()
      return
    }
    const last = this.#framing === 'chunked' ? `0\r\n${trailers?.toString() ?? ''}\r\n` : ''
    if (last !== '' || this.#held !== '') this.#emit(last, NO_BUFFERS, 0)
    this.#phase = 'flushing'
    this.progressed()
  }

  abort(): void {
    if (!this.closed) this.#channel.destroy()
  }

  /** Where the close itself ends the body, only a reset tells the client that something is missing. */
  get needsReset(): boolean {
    return this.#framing === 'close'
  }

  /** The output's backlog has shrunk. */
  progressed(): void {
    const { backlog } = this.#channel.output
    if (backlog < HIGH_WATER) this.#wake?.()
    if (backlog > 0 || this.#phase !== 'flushing') return
    this.#phase = 'closed'
    this.observer?.replied(true, this.#written)
    this.#channel.completed(this.#persistent)
  }

  /** The connection is gone. */
  disconnected(): void {
    if (this.closed) return
    this.#phase = 'closed'
    this.#wake?.()
    this.observer?.replied(false, Math.max(this.#written - this.#channel.output.backlog, 0))
  }

  #frame({ status, statusText, fields, length }: ResponseHead): string {
    let framing = ''
    if (statusAllowsBody(status)) {
      if (length !== undefined) framing = `Content-Length: ${length}\r\n`
      if (!this.#headOnly) {
        this.#framing = length !== undefined ? 'length' : this.#legacy ? 'close' : 'chunked'
        this.#promised = length ?? 0
        if (this.#framing === 'chunked') framing = 'Transfer-Encoding: chunked\r\n'
      }
    }
    this.#persistent = this.#channel.reusable && this.#framing !== 'close'
    if (!this.#persistent) framing += 'Connection: close\r\n'
    else if (this.#legacy) framing += 'Connection: keep-alive\r\n'
    return `HTTP/1.1 ${status} ${statusText}\r\n${fields.toString()}${framing}\r\n`
  }

  #emit(text: string, buffers: readonly Buffer[], size: number): void {
    this.#channel.output.write(this.#held + text, buffers, size)
    this.#held = ''
  }
}
