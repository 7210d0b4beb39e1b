import { deferred } from '../../deferred.ts'
import { CHUNK_OVERHEAD } from '../../http/body-queue.ts'
import { type Reply, type ReplyObserver, type ResponseHead, statusAllowsBody } from '../../http/message.ts'

/** The bytes of body that all collectors of a process may still hold. */
export interface Allowance {
  left: number
}

export interface Collected {
  readonly head: ResponseHead | undefined
  readonly complete: boolean
  readonly size: number
  /** Undefined if it was not wanted, or there was no room for it. */
  readonly body: Buffer | undefined
}

/** Takes a response in the place of a client. */
export class Collector implements Reply {
  closed = false
  observer: ReplyObserver | undefined
  readonly tunnelled = undefined
  readonly #allowance: Allowance
  readonly #headOnly: boolean
  readonly #outcome = deferred<Collected>()
  #head: ResponseHead | undefined
  #chunks: Buffer[] | undefined
  #size = 0
  #held = 0

  constructor(method: string, keepBody: boolean, allowance: Allowance) {
    this.#headOnly = method === 'HEAD'
    this.#chunks = keepBody ? [] : undefined
    this.#allowance = allowance
  }

  get collected(): Promise<Collected> {
    return this.#outcome.promise
  }

  get started(): boolean {
    return this.#head !== undefined
  }

  inform(): void {}

  send(head: ResponseHead, body: readonly Buffer[]): void {
    this.start(head)
    for (const part of body) this.write(part)
    this.end()
  }

  start(head: ResponseHead): void {
    this.#head = head
  }

  write(chunk: Buffer): boolean {
    if (this.closed || !this.#hasBody) return true
    this.#size += chunk.length
    if (!this.#chunks) return true
    const weight = chunk.length + CHUNK_OVERHEAD
    this.#allowance.left -= weight
    this.#held += weight
    this.#chunks.push(chunk)
    if (this.#allowance.left < 0) this.#letGo()
    return true
  }

  async drained(): Promise<void> {}

  end(): void {
    this.#close(!this.#hasBody || this.#size === (this.#head?.length ?? this.#size))
  }

  abort(): void {
    this.#close(false)
  }

  get #hasBody(): boolean {
    return !this.#headOnly && statusAllowsBody(this.#head?.status ?? 0)
  }

  #close(complete: boolean): void {
    if (this.closed) return
    this.closed = true
    const body = complete && this.#chunks ? Buffer.concat(this.#chunks) : undefined
    this.#letGo()
    this.observer?.replied(complete, this.#size)
    this.#outcome.resolve({ head: this.#head, complete, size: this.#size, body })
  }

  #letGo(): void {
    this.#allowance.left += this.#held
    this.#held = 0
    this.#chunks = undefined
  }
}
