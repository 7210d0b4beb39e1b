import { z } from 'zod'
import type { MetaStore } from '../../../../stores/contract.ts'
import { EVERYTHING } from '../../policy/names.ts'
import { seal, unseal } from '../../storage/envelope.ts'
import { newToken } from '../../storage/token.ts'

/** `by` is only in marks that format 2 has added. */
const markShape = z.object({ name: z.string(), staleFrom: z.number().optional(), by: z.string().optional() })

const segmentShape = z.object({
  /** Names this log. A record counts only under the log that it names. */
  log: z.string(),
  number: z.int().nonnegative(),
  /** The position before its first batch. Each batch adds one. */
  // Far enough below 2^53 that the positions after it are exact.
  start: z
    .int()
    .nonnegative()
    .max(2 ** 52),
  batches: z.array(z.object({ id: z.string(), marks: z.array(markShape) })),
})

const bookmarkShape = z.object({ log: z.string(), position: z.int() })

/** Up to here, the purges of old instances have been carried out on format 2. */
export type Bookmark = z.infer<typeof bookmarkShape>
export type LogMark = z.infer<typeof markShape>
type Segment = z.infer<typeof segmentShape>
type Batch = Segment['batches'][number]

/** How far a reader has come. */
export interface Place {
  readonly log: string
  readonly position: number
  readonly segment: number
  readonly lastBatch: string | undefined
}

/** What has happened since a place. */
export interface Stretch {
  readonly place: Place
  /** The position before the first of `batches`. If the reader had not come that far, marks were lost. */
  readonly start: number
  readonly batches: readonly Batch[]
}

/** Format 1 keeps no record that is older than this many marks. */
export const MOST_MARKS = 100_000
const HEAD = 'purges'
const BOOKMARK = 'purges-relayed'
const FULL_SEGMENT = 8 * 1024
const RING = 1024
const READ_AT_ONCE = 32
const FOREVER = 10 * 365 * 86_400_000
/** The id of a batch that format 2 has added. It counts the marks since format 1 last added one. */
const OWN_ID = /^2\.(\d+)\./

export const isFromFormat1 = ({ id }: Batch): boolean => !OWN_ID.test(id)

/**
 * Format 1's list of all purges. The newest segment is one key, changed by compare-and-swap; full ones lie in a ring of
 * keys. This reads it, adds to it and ends it, but never starts one.
 */
export class PurgeLog {
  readonly #store: MetaStore

  constructor(store: MetaStore) {
    this.#store = store
  }

  /** Resolves with false if another writer came first. Once no record can be left that needs the log, this ends it. */
  async tryAppend(marks: LogMark[]): Promise<boolean> {
    const head = await this.#head()
    if (!head) return true
    const { bytes, segment } = head
    const { log, number, start, batches } = segment
    const count = Number(OWN_ID.exec(batches.at(-1)?.id ?? '')?.[1] ?? 0) + marks.length
    if (count > MOST_MARKS || marks.some(({ name, staleFrom }) => name === EVERYTHING && staleFrom === undefined))
      return this.#end(bytes)
    const batch = { id: `2.${count}.${newToken()}`, marks }
    if (bytes.length < FULL_SEGMENT)
      return this.#store.swap(HEAD, bytes, seal({ ...segment, batches: [...batches, batch] }, 1), FOREVER)
    // A full segment never changes, so writers that race here write the same bytes. Losing it only costs misses.
    await this.#store.write(ringKey(number), bytes, FOREVER).catch(() => {})
    const next = { log, number: number + 1, start: start + batches.length, batches: [batch] }
    return this.#store.swap(HEAD, bytes, seal(next, 1), FOREVER)
  }

  /** Undefined if there is no log. */
  async read(since: Place | undefined): Promise<Stretch | undefined> {
    const found = await this.#head()
    if (!found) return undefined
    const head = found.segment
    const known = since?.log === head.log ? since : undefined
    const segments = [...(await this.#readRing(head, known?.segment ?? 0)), head]
    const batches = segments.flatMap((segment) => segment.batches)
    const start = (segments[0] as Segment).start
    const position = start + batches.length
    const place = { log: head.log, position, segment: head.number, lastBatch: batches.at(-1)?.id }
    if (!known || known.position <= start) return { place, start, batches }
    if (batches[known.position - start - 1]?.id === known.lastBatch)
      return { place, start: known.position, batches: batches.slice(known.position - start) }
    // The store went back in time, and has forgotten purges that were acknowledged.
    return (await this.#end(found.bytes)) ? undefined : this.read(since)
  }

  async readBookmark(): Promise<Bookmark | undefined> {
    return unseal(await this.#store.read(BOOKMARK), bookmarkShape)
  }

  /** Never rejects. One that stays behind only has some purges repeated. */
  async writeBookmark({ log, position }: Bookmark): Promise<void> {
    await this.#store.write(BOOKMARK, seal({ log, position }), FOREVER).catch(() => {})
  }

  /** The unbroken run of full segments that ends before `head` and reaches back to `first` at most. */
  async #readRing(head: Segment, first: number): Promise<Segment[]> {
    const run: Segment[] = []
    const oldest = Math.max(first, head.number - RING)
    for (let next = head.number - 1; next >= oldest; next -= READ_AT_ONCE) {
      const numbers = Array.from({ length: Math.min(READ_AT_ONCE, next - oldest + 1) }, (_, i) => next - i)
      for (const bytes of await Promise.all(numbers.map((number) => this.#store.read(ringKey(number))))) {
        const segment = unseal(bytes, segmentShape, 1)
        if (segment?.log !== head.log || segment.start + segment.batches.length !== (run[0] ?? head).start) return run
        run.unshift(segment)
      }
    }
    return run
  }

  async #head(): Promise<{ bytes: Buffer; segment: Segment } | undefined> {
    const bytes = await this.#store.readState(HEAD)
    const segment = unseal(bytes, segmentShape, 1)
    return bytes && segment && { bytes, segment }
  }

  /** An instance of format 1 that is still running takes this for a purge of everything. */
  #end(bytes: Buffer): Promise<boolean> {
    return this.#store.swap(HEAD, bytes, Buffer.from('ended'), 1)
  }
}

function ringKey(number: number): string {
  return `purges-${number % RING}`
}
