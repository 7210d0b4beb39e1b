import { randomUUID } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import pLimit from 'p-limit'
import { owned } from '../../../stores/owned.ts'
import { within } from '../../deadline.ts'
import { deferred } from '../../deferred.ts'
import { urlOf } from '../../http/url.ts'
import { ApiError } from '../api-error.ts'
import type { FetchResult, FetchTicket } from '../shapes.ts'
import type { FetchOrder, Submitted } from './batch.ts'
import { type Fetched, MOST_BODY_BYTES } from './fetcher.ts'

interface Job {
  readonly url: string
  readonly custom: string | undefined
  /** Each ends the wait of one request for the result. */
  readonly waiters: Set<() => void>
}

interface Finished {
  /** The FetchResult, as text. */
  readonly json: string
  readonly until: number
}

export const FETCHES_AT_ONCE = 32
const MOST_PENDING = 10_000
/** For the requests that wait, and again for the results. */
const MOST_BYTES = 32 * 1024 * 1024
/** A wait goes on when its client hangs up, so the limit on connections does not bound them. */
const MOST_WAITERS = 2000
const OVERHEAD = 1000
const KEPT_FOR = 10 * 60_000

/** The background fetches of an instance: those that wait or run, and the results. */
export class Fetches {
  readonly #run: (order: FetchOrder) => Promise<Fetched>
  readonly #now: () => number
  readonly #limit = pLimit(FETCHES_AT_ONCE)
  readonly #pending = new Map<string, Job>()
  // Read with `peek`, so that the oldest go first.
  readonly #bodies = new LRUCache<string, Buffer>({
    maxSize: MOST_BODY_BYTES + OVERHEAD,
    sizeCalculation: (body) => body.length + OVERHEAD,
  })
  readonly #finished = new LRUCache<string, Finished>({
    maxSize: MOST_BYTES,
    sizeCalculation: ({ json }) => json.length + OVERHEAD,
    dispose: (_, id) => this.#bodies.delete(id),
  })
  readonly #sweeper = setInterval(() => this.#expire(), KEPT_FOR / 10).unref()
  #pendingBytes = 0
  #waiters = 0
  #closed = false

  constructor(run: (order: FetchOrder) => Promise<Fetched>, now: () => number) {
    this.#run = run
    this.#now = now
  }

  /** Takes the whole batch, or throws an ApiError. */
  submit(batch: readonly Submitted[]): FetchTicket[] {
    if (this.#closed) throw new ApiError(503, 'Larder is stopping')
    const bytes = batch.reduce((sum, order) => sum + weigh(order), 0)
    if (this.#pending.size + batch.length > MOST_PENDING || this.#pendingBytes + bytes > MOST_BYTES) {
      throw new ApiError(429, `the queue is full, with ${this.#pending.size} fetches; none of this batch was taken`)
    }
    this.#pendingBytes += bytes
    return batch.map((order) => {
      const id = randomUUID()
      const job: Job = { url: urlOf(order.request), custom: order.custom, waiters: new Set() }
      this.#pending.set(id, job)
      void this.#limit(() => this.#attempt(order)).then((fetched) => {
        this.#pendingBytes -= weigh(order)
        this.#finish(id, job, fetched)
      })
      return ticketOf(id, job)
    })
  }

  /** Waits up to that many milliseconds for it to end. Rejects with an ApiError. */
  async result(id: string, wait: number): Promise<FetchResult> {
    const job = this.#pending.get(id)
    if (job && wait > 0 && !this.#closed) {
      if (this.#waiters >= MOST_WAITERS) throw new ApiError(429, 'too many requests are waiting for results', 'wait')
      const { promise: woken, resolve: wake } = deferred()
      job.waiters.add(wake)
      this.#waiters++
      await within(woken, wait, undefined)
      this.#waiters--
      job.waiters.delete(wake)
    }
    if (job && this.#pending.has(id)) return { ...ticketOf(id, job), url: job.url, state: 'pending' }
    this.#expire()
    const finished = this.#finished.peek(id)
    if (!finished) throw new ApiError(404, `no such fetch; a result is kept for ${KEPT_FOR / 60_000} minutes at most`)
    return JSON.parse(finished.json)
  }

  /** Rejects with an ApiError unless there is a whole body. */
  async body(id: string, wait: number): Promise<Buffer> {
    const { state, error } = await this.result(id, wait)
    if (state !== 'done') throw new ApiError(409, error ? `the fetch failed: ${error}` : 'the fetch is still pending')
    const body = this.#bodies.peek(id)
    if (body) return body
    throw new ApiError(410, `the body was not kept: keepBody was false, or bodies outgrew ${MOST_BODY_BYTES >> 20} MB`)
  }

  /** Starts no more. Those that are running go on. */
  stop(): void {
    this.#closed = true
    clearInterval(this.#sweeper)
  }

  async #attempt({ request, keepBody }: FetchOrder): Promise<Fetched> {
    try {
      if (this.#closed) throw new Error('Larder stopped before its turn')
      return await this.#run({ request, keepBody })
    } catch (error) {
      return { result: { state: 'failed', error: (error as Error).message }, body: undefined }
    }
  }

  #finish(id: string, job: Job, { result, body }: Fetched): void {
    const json = JSON.stringify({ ...ticketOf(id, job), url: job.url, ...result })
    this.#pending.delete(id)
    this.#finished.set(id, { json, until: this.#now() + KEPT_FOR })
    if (body) this.#bodies.set(id, owned(body))
    for (const wake of job.waiters) wake()
  }

  #expire(): void {
    for (;;) {
      const [oldest] = this.#finished.rvalues()
      if (!oldest || oldest.until > this.#now()) return
      this.#finished.pop()
    }
  }
}

function ticketOf(id: string, { custom }: Job): FetchTicket {
  return custom === undefined ? { id } : { id, custom: JSON.parse(custom) }
}

function weigh({ request: { target, fields, body }, custom }: Submitted): number {
  return OVERHEAD + target.length + fields.join().length + (body?.length ?? 0) + (custom?.length ?? 0)
}
