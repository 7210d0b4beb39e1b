import { randomUUID } from 'node:crypto'
import { z } from 'zod'
import type { MetaStore } from '../../../stores/contract.ts'
import { seal, unseal } from '../storage/envelope.ts'
import { EVERYTHING, type Mark } from './marks.ts'

const batchShape = z.object({
  /** Unique, so that a writer knows its own batch again and a reader knows its place. */
  id: z.string(),
  marks: z.array(z.object({ name: z.string(), staleFrom: z.number().optional() })),
})

const segmentShape = z.object({
  /** Names this log. One that was lost starts again under a new name, which kills every record of the old. */
  log: z.string(),
  number: z.int().nonnegative(),
  /** The position before its first batch. Each batch adds one. */
  // Far enough below 2^53 that the positions after it are exact.
  start: z
    .int()
    .nonnegative()
    .max(2 ** 52),
  batches: z.array(batchShape),
})

type Segment = Omit<z.infer<typeof segmentShape>, 'batches'> & { readonly batches: readonly Batch[] }

export interface Batch {
  readonly id: string
  readonly marks: readonly Mark[]
}

/** How far a reader has come. */
export interface Place {
  readonly log: string
  readonly position: number
  readonly segment: number
  readonly lastBatch: string | undefined
}

/** What has happened since a place. */
export interface News {
  readonly place: Place
  /** The position before the first of `batches`. If the reader had not come that far, marks were lost. */
  readonly start: number
  readonly batches: readonly Batch[]
}

/** A fault of the log itself, where the store answers as it should. */
export class PurgeLogError extends Error {}

/** How long a full segment may be out of reach before it counts as lost. */
const RING_PATIENCE = 400
const MOST_RETIRED = 100
const HEAD = 'purges'
const FULL_SEGMENT = 8 * 1024
const RING = 1024
const READ_AT_ONCE = 32
const FOREVER = 10 * 365 * 86_400_000

/**
 * The ordered, bounded list of purges that all users of a meta store share. The newest segment is one key, changed by
 * compare-and-swap; full ones move to a ring of keys.
 */
export class PurgeLog {
  readonly #store: MetaStore
  /** Logs that have been seen to end. Should one come back, from a snapshot, it lacks the later purges. */
  #retired: string[] = []
  #ringFailingSince: number | undefined
  #last: { bytes: Buffer; segment: Segment } | undefined

  constructor(store: MetaStore) {
    this.#store = store
  }

  /** Resolves with false if another writer came first. */
  async tryAppend(batch: Batch): Promise<boolean> {
    const { bytes, segment } = await this.#head()
    const { log, number, start, batches } = segment
    // A new log also kills the records that are ahead of this one, which a partial restore can leave behind.
    if (batch.marks.some(({ name, staleFrom }) => name === EVERYTHING && staleFrom === undefined)) {
      return this.#replace(bytes, { ...newLog(), batches: [batch] })
    }
    if (bytes.length < FULL_SEGMENT) return this.#extend(bytes, { ...segment, batches: [...batches, batch] })
    // A full segment never changes, so writers that race here write the same bytes. Losing it only costs misses.
    await this.#store.write(ringKey(number), bytes, FOREVER).catch(() => {})
    return this.#extend(bytes, { log, number: number + 1, start: start + batches.length, batches: [batch] })
  }

  async read(since: Place | undefined): Promise<News> {
    const { bytes, segment: head } = await this.#head()
    const known = since?.log === head.log ? since : undefined
    const segments = [...(await this.#readRing(head, known?.segment ?? 0)), head]
    this.#ringFailingSince = undefined
    const batches = segments.flatMap((segment) => segment.batches)
    const start = (segments[0] as Segment).start
    const place = {
      log: head.log,
      position: start + batches.length,
      segment: head.number,
      lastBatch: batches.at(-1)?.id,
    }
    if (!known || known.position <= start) return { place, start, batches }
    if (batches[known.position - start - 1]?.id === known.lastBatch) {
      return { place, start: known.position, batches: batches.slice(known.position - start) }
    }
    // The store went back in time (a failover, a restored snapshot) and has forgotten purges that were acknowledged.
    await this.#replace(bytes, newLog())
    return this.read(since)
  }

  /** The unbroken run of full segments that ends before `head` and reaches back to `first` at most. */
  async #readRing(head: Segment, first: number): Promise<Segment[]> {
    const run: Segment[] = []
    const oldest = Math.max(first, head.number - RING)
    for (let next = head.number - 1; next >= oldest; next -= READ_AT_ONCE) {
      const numbers = Array.from({ length: Math.min(READ_AT_ONCE, next - oldest + 1) }, (_, i) => next - i)
      for (const bytes of await Promise.all(numbers.map((number) => this.#readSegment(number)))) {
        const segment = unseal(bytes, segmentShape)
        if (segment?.log !== head.log || segment.start + segment.batches.length !== (run[0] ?? head).start) return run
        run.unshift(segment)
      }
    }
    return run
  }

  /** On a store of several servers, one that is down must not keep newer purges from spreading. */
  async #readSegment(number: number): Promise<Buffer | undefined> {
    try {
      return await this.#store.read(ringKey(number))
    } catch (error) {
      this.#ringFailingSince ??= performance.now()
      if (performance.now() - this.#ringFailingSince < RING_PATIENCE) throw error
      return undefined
    }
  }

  async #head(): Promise<{ bytes: Buffer; segment: Segment }> {
    for (let tries = 0; tries < 3; tries++) {
      const bytes = await this.#store.readState(HEAD)
      if (bytes && this.#last?.bytes.equals(bytes)) return this.#last
      const segment = unseal(bytes, segmentShape)
      if (bytes && segment && !this.#retired.includes(segment.log)) {
        const previous = this.#last?.segment.log
        if (previous && previous !== segment.log) this.#retired = [previous, ...this.#retired].slice(0, MOST_RETIRED)
        this.#last = { bytes, segment }
        return this.#last
      }
      await this.#replace(bytes, newLog())
    }
    throw new PurgeLogError('the store does not keep the purge log')
  }

  /** Remembers what it wrote, which spares parsing it: that was a fifth of the cost of a POST. */
  async #extend(expected: Buffer, segment: Segment): Promise<boolean> {
    const bytes = seal(segment)
    const won = await this.#store.swap(HEAD, expected, bytes, FOREVER)
    if (won && this.#last?.segment.log === segment.log) this.#last = { bytes, segment }
    return won
  }

  #replace(expected: Buffer | undefined, next: Segment): Promise<boolean> {
    return this.#store.swap(HEAD, expected, seal(next), FOREVER)
  }
}

function newLog(): Segment {
  return { log: randomUUID(), number: 0, start: 0, batches: [] }
}

function ringKey(number: number): string {
  return `purges-${number % RING}`
}
