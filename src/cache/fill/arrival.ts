import { deferred } from '../../deferred.ts'
import { chunksOf } from '../../http/body.ts'
import { isEncoded } from '../../http/content-coding.ts'
import type { ResponseHead } from '../../http/message.ts'
import { Spool, type SpoolOptions } from '../../spool/spool.ts'
import type { SpoolSpace } from '../../spool/spool-space.ts'
import { SMALL_BODY } from '../storage/bodies.ts'
import type { Entry, StoredResponse } from '../storage/entry.ts'
import { Fingerprint, partsOf } from '../storage/fingerprint.ts'
import type { Content, Recoded } from './order.ts'

/** Leaves room for the cost of many small chunks, so that a small body stays in memory. */
const SPOOL_MEMORY = SMALL_BODY * 1.25

/** A body that has arrived whole. It has `parts` if it is small, and is otherwise to be read from `large`. */
export interface Arrived extends Pick<StoredResponse, 'body' | 'coding'> {
  readonly parts: Buffer[] | undefined
  readonly large: AsyncIterable<Buffer> | undefined
}

/** An admitted response's body on its way from the upstream: to the fill's clients, and to the store. */
export class Arrival {
  readonly spool: Spool
  readonly #fingerprint: Fingerprint
  readonly #coding: Recoded['coding']
  readonly #cameEncoded: boolean
  readonly #maxSize: number
  readonly #entry = deferred<Entry | undefined>()

  constructor(head: ResponseHead, { body, coding }: Recoded, space: SpoolSpace, options: Omit<SpoolOptions, 'memory'>) {
    const { holdUpTo, runAhead } = options
    const worthHolding = (): boolean => !coding?.plain.isTooLarge && options.worthHolding?.() !== false
    this.#fingerprint = new Fingerprint(body)
    this.#coding = coding
    this.#cameEncoded = coding !== undefined && isEncoded(head.fields)
    this.#maxSize = holdUpTo
    this.spool = new Spool(this.#fingerprint, space, { memory: SPOOL_MEMORY, holdUpTo, runAhead, worthHolding })
  }

  get content(): Content {
    return { in: 'spool', spool: this.spool, coding: this.#coding?.name, entry: this.#entry.promise }
  }

  /** For the clients that wait for the whole body. Only the first call counts. */
  settle(entry: Entry | undefined): void {
    this.#entry.resolve(entry?.parts && entry)
  }

  /** Resolves at the body's end, or with undefined if it has broken off or was let go. Call it once. */
  async end(): Promise<Arrived | 'too-large' | 'decoded-too-large' | undefined> {
    const { spool } = this
    const isWhole = await spool.held
    if (spool.received > this.#maxSize) return 'too-large'
    if (this.#coding?.plain.isTooLarge) return this.#cameEncoded ? 'decoded-too-large' : 'too-large'
    if (!isWhole) return undefined
    const coding = this.#coding && { name: this.#coding.name, plain: this.#coding.plain.name() }
    const body = this.#fingerprint.name()
    const reading = partsOf(
      chunksOf(() => spool.open()),
      body.size,
    )
    if (body.size > SMALL_BODY) return { body, coding, parts: undefined, large: reading }
    const parts: Buffer[] = []
    for await (const part of reading) parts.push(part)
    // A store that lags may keep the fill, and with it the spool, for seconds.
    spool.adopt(parts)
    return { body, coding, parts, large: undefined }
  }
}
