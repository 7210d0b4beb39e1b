import type { Socket } from 'node:net'
import type { Body } from '../http/body.ts'
import { CHUNK_OVERHEAD } from '../http/body-queue.ts'
import { Failure } from '../http/failure.ts'
import type { Scheme } from '../http/message.ts'
import { localHost } from './addresses.ts'
import { type Client, type Connection, DRAIN_GRACE, NEXT_REQUEST_GRACE, type ServerContext } from './context.ts'
import { HeadParser, type RequestHead } from './head-parser.ts'
import { Http1Reply, type ReplyChannel } from './http1-reply.ts'
import { Output } from './output.ts'
import { bodyLength, CONTINUE, expectsContinue, isPersistent, resource } from './request-rules.ts'
import type { Transport } from './transport.ts'
import { Upload } from './upload.ts'

const MOST_READ_AHEAD = 64 * 1024

// Closing with unread input would reset the connection and could take the last response with it (RFC 9112 §9.6).
// So input is read and dropped until it has paused this long, or for `bodyTimeout` in all.
const LINGER = 2000

/** One client connection: idle, head, respond (while the body arrives), and idle again or lingering. */
export class Http1Connection implements Connection, ReplyChannel {
  readonly output: Output
  readonly #server: ServerContext
  readonly #socket: Socket
  readonly #scheme: Scheme
  readonly #peer: string
  /** TLS has to say goodbye. */
  readonly #canJustClose: boolean
  readonly #parser: HeadParser
  #phase: 'idle' | 'head' | 'respond' | 'linger' = 'idle'
  /** When the phase began. */
  #since: number
  /** When output last moved, or, while lingering, input. */
  #lastProgress = 0
  #reply: Http1Reply | undefined
  #upload: Upload | undefined
  /** Whether no request may follow the current one. */
  #last = false
  /** Whether the client has said that it will send nothing more, and has kept to that so far. */
  #saidAll = false
  #used = false
  #peerEnded = false
  #parsing = false
  /** Pipelined input that waits for the current response. */
  #ahead: Buffer[] = []
  #aheadWeight = 0

  constructor(server: ServerContext, { peer, scheme }: Client, transport: Transport) {
    transport.start((buffer, from, to) => this.#receive(buffer, from, to))
    this.#server = server
    this.#scheme = scheme
    this.#socket = transport.socket
    this.#peer = peer
    this.#canJustClose = transport.descriptor !== undefined
    this.#parser = new HeadParser(server.limits)
    this.#since = server.soon
    this.output = new Output(transport, () => {
      this.#lastProgress = server.soon
      this.#reply?.progressed()
    })
    this.#socket
      .on('end', () => this.#onEnd())
      .on('error', () => this.destroy())
      .on('close', () => this.destroy())
  }

  get idleSince(): number | undefined {
    return this.#phase === 'respond' ? undefined : this.#since
  }

  get reusable(): boolean {
    return !this.#last && this.#upload === undefined && !this.#server.draining
  }

  completed(persistent: boolean): void {
    this.#reply = undefined
    this.#since = this.#server.soon
    if (!persistent || this.#last) {
      if (this.#saidAll && this.#canJustClose) this.destroy(false)
      else this.#linger()
      return
    }
    this.#phase = 'idle'
    // Not from here: the handler that ended this response is still on the stack.
    if (!this.#parsing && (this.#ahead.length > 0 || this.#peerEnded)) queueMicrotask(() => this.#catchUp())
  }

  openTunnel(): Body {
    this.#last = true
    this.#saidAll = false
    this.#upload = this.#beginUpload(Number.POSITIVE_INFINITY, undefined)
    queueMicrotask(() => this.#catchUp())
    return this.#upload.body
  }

  sweep(now: number): void {
    const { limits, draining } = this.#server
    const waited = now - this.#since
    if (this.#phase === 'idle') {
      const patience = draining ? NEXT_REQUEST_GRACE : this.#used ? limits.idleTimeout : limits.headerTimeout
      if (waited >= patience) this.destroy()
    } else if (this.#phase === 'head') {
      if (waited >= limits.headerTimeout) this.#refuse(new Failure('request-timeout'))
    } else if (this.#phase === 'linger') {
      if (now - this.#lastProgress >= (draining ? DRAIN_GRACE : LINGER) || waited >= limits.bodyTimeout) this.destroy()
    } else if (this.output.backlog === 0) {
      this.#lastProgress = this.#server.soon
      if (this.#peerEnded) this.#reply?.probe()
      if (this.#upload?.pace.isOverdue(now)) this.#refuse(new Failure('request-timeout'))
      // An event stream or tunnel would outlast any drain, and its client will reconnect.
      else if (this.#reply?.endless && (draining || (this.#peerEnded && waited >= limits.idleTimeout))) this.destroy()
    } else if (now - this.#lastProgress >= limits.sendTimeout) this.destroy(true)
  }

  destroy(reset = this.#reply?.needsReset ?? false): void {
    if (reset) resetSocket(this.#socket)
    this.#socket.destroy()
    this.#phase = 'linger'
    this.#server.forget(this)
    this.#dropInput()
    this.#reply?.disconnected()
  }

  #receive(buffer: Buffer, from: number, to: number): void {
    if (this.#phase === 'linger') {
      this.#lastProgress = this.#server.soon
      return
    }
    const offset = this.#ahead.length > 0 ? from : this.#parse(buffer, from, to)
    if (offset === to) return
    this.#ahead.push(Buffer.from(buffer.subarray(offset, to)))
    this.#aheadWeight += to - offset + CHUNK_OVERHEAD
    if (this.#aheadWeight >= MOST_READ_AHEAD) this.#socket.pause()
  }

  /** Works through input until a response is pending, and returns how far it got. */
  #parse(buffer: Buffer, from: number, to: number): number {
    let offset = from
    this.#parsing = true
    try {
      while (offset < to) {
        if (this.#upload) offset = this.#readBody(this.#upload, buffer, offset, to)
        else if (this.#last || this.#phase === 'linger') {
          this.#saidAll = false
          return to
        } else if (this.#reply) break
        else offset = this.#readHead(buffer, offset, to)
      }
      return offset
    } catch (error) {
      this.#refuse(Failure.from(error))
      return to
    } finally {
      this.#parsing = false
    }
  }

  #readHead(buffer: Buffer, from: number, to: number): number {
    const head = this.#parser.read(buffer, from, to)
    if (head) {
      this.#dispatch(head)
      return this.#parser.offset
    }
    if (this.#phase === 'idle' && this.#parser.begun) {
      this.#phase = 'head'
      this.#since = this.#server.soon
    }
    return to
  }

  #dispatch(head: RequestHead): void {
    const { method, version, fields } = head
    const { limits, handler } = this.#server
    const scheme = this.#scheme
    const reply = this.#beginReply(method, version)
    let length: number | undefined
    let mustInvite: boolean
    let place: ReturnType<typeof resource>
    try {
      length = bodyLength(head, limits.maxBodySize)
      place = resource(head, scheme)
      mustInvite = expectsContinue(head)
    } catch (error) {
      this.#last = true
      handler.refuse(Failure.from(error), this.#peer, reply)
      return
    }
    this.#last = !isPersistent(head)
    this.#saidAll = this.#last && length === 0
    if (length !== 0) this.#upload = this.#beginUpload(length, mustInvite ? reply : undefined)
    const { host = localHost(this.#socket, scheme), target } = place
    const body = this.#upload?.body
    const [peer, connection] = [this.#peer, this.#socket]
    handler.handle({ method, target, version, scheme, host, fields, peer, connection, body, length }, reply)
  }

  #beginReply(method: string, version: '1.0' | '1.1'): Http1Reply {
    this.#phase = 'respond'
    this.#used = true
    this.#since = this.#lastProgress = this.#server.soon
    this.#reply = new Http1Reply(this, method, version)
    return this.#reply
  }

  /** A client that waits for a 100 gets it when the body is first asked for. */
  #beginUpload(length: number | undefined, waiting: Http1Reply | undefined): Upload {
    let toInvite = waiting
    return new Upload(length, this.#server.limits, () => {
      toInvite?.inform(CONTINUE)
      toInvite = undefined
      this.#socket.resume()
    })
  }

  #readBody(upload: Upload, buffer: Buffer, from: number, to: number): number {
    const offset = upload.receive(buffer, from, to)
    if (upload.done) {
      this.#upload = undefined
      // An earlier read of this turn may have paused the socket, and nobody will ask for more of this body.
      this.#socket.resume()
    } else if (upload.full) this.#socket.pause()
    return offset
  }

  #catchUp(): void {
    if (this.#phase === 'linger') return
    while (this.#ahead.length > 0) {
      const buffer = this.#ahead[0] as Buffer
      const offset = this.#parse(buffer, 0, buffer.length)
      this.#aheadWeight -= offset
      if (offset < buffer.length) {
        this.#ahead[0] = buffer.subarray(offset)
        return
      }
      this.#ahead.shift()
    }
    this.#aheadWeight = 0
    if (this.#peerEnded) this.#finishInput()
    else if (!this.#upload?.full) this.#socket.resume()
  }

  /** The client will send no more. It may still be reading, unless it has just walked away from an event stream. */
  #onEnd(): void {
    this.#peerEnded = true
    if (this.#reply?.tunnelled) this.#since = this.#server.soon
    if (this.#reply?.endless && !this.#reply.tunnelled) this.destroy()
    else if (this.#ahead.length === 0) this.#finishInput()
  }

  #finishInput(): void {
    if (this.#reply?.tunnelled) this.#upload?.body.end()
    else if (this.#upload) this.#refuse(new Failure('bad-request', 'the body ended early'))
    else if (this.#phase === 'head') this.#refuse(new Failure('bad-request', 'the head ended early'))
    else if (this.#phase === 'idle') this.#linger()
  }

  /** Nothing that follows on the connection is served. A request under way learns of the failure through its body. */
  #refuse(failure: Failure): void {
    this.#last = true
    this.#dropInput(failure)
    if (!this.#reply) this.#server.handler.refuse(failure, this.#peer, this.#beginReply('GET', '1.1'))
  }

  #dropInput(failure?: Failure): void {
    this.#upload?.body.fail(failure ?? new Failure('bad-request', 'the connection closed before the body had arrived'))
    this.#upload = undefined
    this.#ahead = []
  }

  #linger(): void {
    this.#phase = 'linger'
    this.#since = this.#lastProgress = this.#server.soon
    this.#dropInput()
    this.#socket.end().resume()
  }
}

function resetSocket(socket: Socket): void {
  try {
    socket.resetAndDestroy()
  } catch {
    // Only plain TCP has resets. TLS shows the break by the missing close_notify.
  }
}
