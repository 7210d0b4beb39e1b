import { z } from 'zod'
import type { MetaStore } from '../../../stores/contract.ts'
import type { CacheKey } from '../policy/key.ts'
import type { Selector } from '../policy/vary.ts'
import { type DatedInvalidation, machineTime } from '../purge/dated-invalidation.ts'
import { Bodies, SMALL_BODY } from '../storage/bodies.ts'
import { type Entry, entryOf, type StoredResponse, storedOf } from '../storage/entry.ts'
import { seal, unseal } from '../storage/envelope.ts'
import { Leases, variantName } from './lease.ts'

/** What the waiters need to know of a fetch, beside its response. */
export interface Provenance {
  /** The variant that it was expected to bring, which is what they wait for. */
  readonly expected: Selector
  /** In machine time. */
  readonly began: number
  /** Whether it only confirmed an older body. */
  readonly validated: boolean
}

const handOverShape = z.object({
  began: z.number(),
  validated: z.boolean(),
  // It never leaves the instance's memory, and the envelope vouches for its version.
  response: z.custom<StoredResponse>(),
})

const LARGEST_HAND_OVER = SMALL_BODY
const HAND_OVER_TTL = 5000
const MOST_BYTES_IN_TRANSIT = 4 * LARGEST_HAND_OVER

/** Lets the workers of one instance share a fetch through their primary, when the stores cannot carry it. Never rejects. */
export class Standby {
  readonly leases: Leases
  readonly #store: MetaStore
  readonly #bodies: Bodies
  readonly #invalidation: DatedInvalidation
  #inTransit = 0

  constructor(store: MetaStore, invalidation: DatedInvalidation, timeout: number) {
    this.#store = store
    this.#bodies = new Bodies(store, () => {})
    this.#invalidation = invalidation
    this.leases = new Leases(
      store,
      {
        prefix: 'w',
        largestBody: LARGEST_HAND_OVER,
        usesStores: false,
        moment: () => ({ log: 'machine', position: machineTime() }),
        isCurrent: (key, labels, { position }) => invalidation.isUnpurgedSince(key, labels, position),
      },
      timeout,
    )
  }

  /** Leaves a response for the other workers, for a few seconds. */
  async give(key: CacheKey, entry: Entry, { expected, began, validated }: Provenance): Promise<void> {
    const [parts, response] = [entry.parts, storedOf(entry)]
    const bytes = validated ? 0 : entry.body.size
    if (bytes > LARGEST_HAND_OVER || this.#inTransit + bytes > MOST_BYTES_IN_TRANSIT) return
    this.#inTransit += bytes
    try {
      if (parts && !validated) await this.#bodies.write(entry.body, parts, HAND_OVER_TTL, async () => true)
      await this.#store.write(nameOf(key, expected), seal({ began, validated, response }), HAND_OVER_TTL)
    } catch {
      // The waiters find nothing, and fetch.
    }
    this.#inTransit -= bytes
  }

  /** What another worker has left, unless a purge has hit it since its fetch began. It may not suit the request. */
  take(key: CacheKey, expected: Selector, previous: Entry | undefined): Promise<Entry | undefined> {
    return this.#take(key, expected, previous).catch(() => undefined)
  }

  async #take(key: CacheKey, expected: Selector, previous: Entry | undefined): Promise<Entry | undefined> {
    const handOver = unseal(await this.#store.read(nameOf(key, expected)), handOverShape)
    if (!handOver) return undefined
    const { began, validated, response } = handOver
    const parts = validated ? this.#ownCopy(key, response, previous) : await this.#bodies.load(response.body)
    if (!parts || !this.#invalidation.isUnpurgedSince(key, response, began)) return undefined
    return entryOf(response, response.body, parts, this.#invalidation.marks.tick)
  }

  /** A validated body is older than its fetch, and a purge that is still on its way to the giver may have killed it. */
  #ownCopy(key: CacheKey, { body }: StoredResponse, previous: Entry | undefined): Entry['parts'] {
    return previous?.body.digest === body.digest && this.#invalidation.confirm(key, previous)
      ? previous.parts
      : undefined
  }
}

function nameOf(key: CacheKey, expected: Selector): string {
  return `h-${variantName(key, expected)}`
}
