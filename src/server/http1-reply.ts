import type { Body } from '../http/body.ts'
import type { Fields } from '../http/fields.ts'
import { isEndless, type Reply, type ReplyObserver, type ResponseHead, statusAllowsBody } from '../http/message.ts'
import type { Output } from './output.ts'

/** What a reply needs of its connection. */
export interface ReplyChannel {
  readonly output: Output
  /** Whether another request may follow this one, as far as is known now. */
  readonly reusable: boolean
  /** The whole response has left. */
  completed(persistent: boolean): void
  /** From now on, input is no longer HTTP. */
  openTunnel(): Body
  destroy(): void
}

const VERSION = 'HTTP/1.1 '
const HIGH_WATER = 64 * 1024

/** Frames one response as HTTP/1.1 (RFC 9112 §4, §6). */
export class Http1Reply implements Reply {
  observer: ReplyObserver | undefined
  /** Whether the response is one that never ends of itself. */
  endless = false
  tunnelled: Body | undefined
  readonly #channel: ReplyChannel
  readonly #headOnly: boolean
  readonly #legacy: boolean
  #phase: 'waiting' | 'streaming' | 'flushing' | 'closed' = 'waiting'
  #framing: 'none' | 'length' | 'chunked' | 'close' = 'none'
  #persistent = false
  #promised = 0
  #written = 0
  /** How much of the next status line `probe` has sent. */
  #probed = 0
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
    this.#channel.output.write([this.#unsent(`${VERSION}${status} ${statusText}\r\n${fields.toString()}\r\n`)])
  }

  send(head: ResponseHead, body: readonly Buffer[]): void {
    if (this.started) return
    const text = this.#unsent(this.#frame(head))
    this.#written = this.#promised
    this.#phase = 'flushing'
    if (this.#written === 0) this.#channel.output.write([text])
    else this.#channel.output.write(body.length === 1 ? [text, body[0] as Buffer] : [text, ...body])
  }

  start(head: ResponseHead): void {
    if (this.started) return
    this.#channel.output.write([this.#unsent(this.#frame(head))])
    this.#phase = 'streaming'
    if (head.status === 101) this.tunnelled = this.#channel.openTunnel()
    this.endless = isEndless(head)
  }

  write(chunk: Buffer): boolean {
    if (this.#phase !== 'streaming' || this.#framing === 'none' || chunk.length === 0) return true
    if (this.#framing === 'length' && this.#written + chunk.length > this.#promised) {
      this.abort()
      return true
    }
    this.#written += chunk.length
    this.#channel.output.write(
      this.#framing === 'chunked' ? [`${chunk.length.toString(16)}\r\n`, chunk, '\r\n'] : [chunk],
    )
    this.#channel.output.flushIfMuch()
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
    if (this.#framing === 'chunked') this.#channel.output.write([`0\r\n${trailers?.toString() ?? ''}\r\n`])
    this.#phase = 'flushing'
    this.progressed()
  }

  abort(): void {
    if (this.closed) return
    this.#channel.output.flush()
    this.#channel.destroy()
  }

  /** Where the close itself ends the body, only a reset tells the client that something is missing. */
  get needsReset(): boolean {
    return this.#framing === 'close'
  }

  /**
   * A client that has gone looks just like one that has half-closed and is waiting, until something is written to it.
   * Every response starts with the same bytes, so those can go ahead one by one.
   */
  probe(): void {
    if (!this.started && this.#probed < VERSION.length) this.#channel.output.write([VERSION.charAt(this.#probed++)])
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

  #unsent(head: string): string {
    const probed = this.#probed
    this.#probed = 0
    return probed === 0 ? head : head.slice(probed)
  }

  #frame(head: ResponseHead): string {
    const { status, length } = head
    if (status === 101) {
      this.#framing = 'close'
      return serialise(head, '')
    }
    if (statusAllowsBody(status) && !this.#headOnly) {
      this.#framing = length !== undefined ? 'length' : this.#legacy ? 'close' : 'chunked'
      this.#promised = length ?? 0
    }
    this.#persistent = this.#channel.reusable && this.#framing !== 'close'
    const coding = this.#framing === 'chunked' ? 'Transfer-Encoding: chunked\r\n' : ''
    if (!this.#persistent) return serialise(head, `${coding}Connection: close\r\n`)
    if (this.#legacy) return serialise(head, 'Connection: keep-alive\r\n')
    if (coding !== '') return serialise(head, coding)
    head.wire ??= serialise(head, '')
    return head.wire
  }
}

function serialise({ status, statusText, fields, length }: ResponseHead, hopFields: string): string {
  const contentLength = length !== undefined && statusAllowsBody(status) ? `Content-Length: ${length}\r\n` : ''
  return `${VERSION}${status} ${statusText}\r\n${fields.toString()}${contentLength}${hopFields}\r\n`
}
