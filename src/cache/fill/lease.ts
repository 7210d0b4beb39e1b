import { hash, randomBytes } from 'node:crypto'
import { setTimeout as delay } from 'node:timers/promises'
import { z } from 'zod'
import type { MetaStore } from '../../../stores/contract.ts'
import { within } from '../../deadline.ts'
import { LASTING } from '../policy/admission.ts'
import type { CacheKey } from '../policy/key.ts'
import { BYPASS_REASONS } from '../policy/reasons.ts'
import { type Labels, NO_LABELS } from '../policy/tags.ts'
import type { Selector } from '../policy/vary.ts'
import type { Invalidation } from '../purge/purger.ts'
import { seal, unseal } from '../storage/envelope.ts'
import type { Unshared } from './hit-for-pass.ts'

/** How a fill ended, for those in other processes who waited for it. */
export type Ending =
  /** Look for the response whose fetch began at `requested`. */
  | { readonly kind: 'stored'; readonly requested?: number | undefined }
  /** It was purged. Someone should fetch again. */
  | { readonly kind: 'void' }
  /** It failed, or goes on too long. Each process should fetch for itself. */
  | { readonly kind: 'given-up' }
  /** Every request should fetch for itself, and so should those of the next `duration` milliseconds. */
  | { readonly kind: 'unshared'; readonly precedent: Unshared; readonly duration: number; readonly private: boolean }

/** `since` is the moment at which the holder began, if one was seen. */
export type Claim = { readonly lease: Lease } | { readonly ending: Ending; readonly since?: Moment }

/** A point in the order of purges. */
interface Moment {
  readonly log: string
  readonly position: number
}

/** The processes that take turns: how they order a lease against purges, and what they can pass to each other. */
export interface Circle {
  /** Keeps its leases apart from those of another circle in the same store. */
  readonly prefix: string
  readonly largestBody: number
  /** Whether its members count on finding a response in the stores. If not, each one is handed over. */
  readonly usesStores: boolean
  /** Undefined if the others could not tell a fetch that begins now from one that has been purged. */
  moment(key: CacheKey): Moment | undefined
  /** Whether no purge has hit the key or these labels since that moment. */
  isCurrent(key: CacheKey, labels: Labels, since: Moment): boolean
}

/** All that share a meta store, and so a purge log. */
export function sharersOfLog(invalidation: Invalidation): Circle {
  const isCurrent = (key: CacheKey, labels: Labels, { log, position }: Moment): boolean =>
    log === invalidation.place?.log && invalidation.marks.judge(key, labels, 'position', position) === 'valid'
  return {
    prefix: 'l',
    largestBody: Number.POSITIVE_INFINITY,
    usesStores: true,
    // A mark that still waits for the log is newer than every position.
    moment: (key) =>
      invalidation.place && isCurrent(key, NO_LABELS, invalidation.place) ? invalidation.place : undefined,
    isCurrent,
  }
}

const endingShape = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('stored'), requested: z.number().optional() }),
  z.object({ kind: z.enum(['void', 'given-up']) }),
  z.object({
    kind: z.literal('unshared'),
    precedent: z.enum([...BYPASS_REASONS, 'stored']),
    duration: z.number().min(0).max(LASTING),
    private: z.boolean(),
  }),
])

const leaseShape = z.object({
  process: z.string(),
  fill: z.number(),
  /** Changes with each renewal. */
  beat: z.number(),
  /** The moment at which the holder began. */
  log: z.string(),
  position: z.number(),
  ending: endingShape.optional(),
})

type LeaseState = Omit<z.infer<typeof leaseShape>, 'ending'> & { ending?: Ending | undefined }

const RENEW_EVERY = 400
/** A waiter takes over once it has seen no renewal for this long on its own clock, so no two clocks need agree. */
const DEAD_AFTER = 2000
/** And in this many looks: when a whole machine stalls, the holder has had no chance to renew either. */
const FEWEST_LOOKS = 10
const LEASE_TTL = 10_000
const ENDING_TTL = 1000
const LONGEST_WAIT = 120_000
const MOST_HOLDERS = 2
const GIVEN_UP: Claim = { ending: { kind: 'given-up' } }

export function variantName(key: CacheKey, selector: Selector): string {
  return hash('sha256', JSON.stringify([key.id, selector]))
}

/** Lets one process at a time fetch a response. The others wait, and then find it in the store. */
export class Leases {
  readonly circle: Circle
  readonly #store: MetaStore
  readonly #timeout: number
  readonly #process = randomBytes(9).toString('base64url')
  #fills = 0

  constructor(store: MetaStore, circle: Circle, timeout: number) {
    this.#store = store
    this.circle = circle
    this.#timeout = timeout
  }

  /** Resolves with the lease, or with how its holder's fill ended; or with undefined, if no lease can be had here. */
  claim(key: CacheKey, selector: Selector, isPrivate: boolean): Promise<Claim | undefined> {
    const name = `${this.circle.prefix}-${variantName(key, selector)}`
    return this.#claim(key, name, isPrivate).catch(() => undefined)
  }

  async #claim(key: CacheKey, name: string, isPrivate: boolean): Promise<Claim | undefined> {
    const began = performance.now()
    let seen: { bytes: Buffer; since: number; looks: number } | undefined
    const holders = new Set<string>()
    for (let pause = 5; performance.now() - began < LONGEST_WAIT; pause = Math.min(pause * 1.5, 100)) {
      const bytes = await this.#store.readState(name)
      const state = unseal(bytes, leaseShape) as LeaseState | undefined
      const moment = this.circle.moment(key)
      if (!moment) return undefined
      const current = state && this.circle.isCurrent(key, NO_LABELS, state)
      if (bytes && current && state.ending) {
        const { ending } = state
        const concernsUs = ending.kind !== 'unshared' || isPrivate || !ending.private
        const standing = ending.kind === 'unshared' && ending.duration > 0 && state.process !== this.#process
        if (concernsUs && ending.kind !== 'void' && (seen || standing)) return { ending, since: state }
      } else if (bytes && current) {
        // This process has already decided not to join its own fill.
        if (state.process === this.#process) return GIVEN_UP
        // A busy process can take the lease again before anyone has seen how its last fill ended.
        if (holders.add(`${state.process} ${state.fill}`).size > MOST_HOLDERS)
          return { ending: { kind: 'stored' }, since: state }
        if (!seen?.bytes.equals(bytes)) seen = { bytes, since: performance.now(), looks: 0 }
        if (++seen.looks < FEWEST_LOOKS || performance.now() - seen.since < DEAD_AFTER) {
          await delay(pause)
          continue
        }
      }
      const mine = { process: this.#process, fill: this.#fills++, beat: 0, log: moment.log, position: moment.position }
      const taking = this.#store
        .swap(name, bytes, seal(mine), LEASE_TTL)
        .then((won) => (won ? new Lease(this.#store, name, mine, this.circle) : undefined))
      // Requests wait for this write, so it gets no longer than a read.
      const lease = await within(taking, this.#timeout, 'late' as const)
      if (lease === 'late') return void taking.then((late) => late?.end({ kind: 'given-up' })).catch(() => {})
      if (lease) return { lease }
      // Whoever won may be done before the next look, and then its ending counts.
      seen ??= { bytes: Buffer.alloc(0), since: performance.now(), looks: 0 }
    }
    return GIVEN_UP
  }
}

/** The right to fetch, renewed until it is ended or taken over. */
export class Lease {
  readonly circle: Circle
  readonly #store: MetaStore
  readonly #name: string
  #state: LeaseState
  #timer: NodeJS.Timeout | undefined
  #written = Promise.resolve()
  #over = false

  constructor(store: MetaStore, name: string, state: LeaseState, circle: Circle) {
    this.circle = circle
    this.#store = store
    this.#name = name
    this.#state = state
    this.#renewSoon()
  }

  /** Only the first call counts. Never rejects. */
  end(ending: Ending): Promise<void> {
    if (!this.#over) this.#write({ ending }, ENDING_TTL)
    this.#over = true
    clearTimeout(this.#timer)
    return this.#written
  }

  #renewSoon(): void {
    this.#timer = setTimeout(async () => {
      await this.#write({ beat: this.#state.beat + 1 }, LEASE_TTL)
      if (!this.#over) this.#renewSoon()
    }, RENEW_EVERY).unref()
  }

  #write(change: Partial<LeaseState>, ttl: number): Promise<void> {
    this.#written = this.#written
      .then(async () => {
        const next = { ...this.#state, ...change }
        if (await this.#store.swap(this.#name, seal(this.#state), seal(next), ttl)) this.#state = next
        else this.#over = true
      })
      .catch(() => {})
    return this.#written
  }
}
