import { within } from '../../deadline.ts'
import { validatorsOf } from '../../http/conditional.ts'
import { Failure, RateLimited } from '../../http/failure.ts'
import type { FetchedResponse } from '../../http/fetch.ts'
import { Fields } from '../../http/fields.ts'
import type { ResponseHead } from '../../http/message.ts'
import type { Spool } from '../../spool/spool.ts'
import type { SpoolSpace } from '../../spool/spool-space.ts'
import {
  type Admission,
  admit,
  declaresShared,
  isPassingError,
  isServerFailure,
  LASTING,
  predictsFor,
} from '../policy/admission.ts'
import { cachingFields, type Description, describe, freshened, sharedHead } from '../policy/description.ts'
import type { Lifetime, Timing } from '../policy/freshness.ts'
import { instructionsOf } from '../policy/instructions.ts'
import type { CacheKey } from '../policy/key.ts'
import { EVERYTHING, namesOfLabels } from '../policy/names.ts'
import { covers, isRuleKey } from '../policy/no-vary-search.ts'
import type { CacheRequest } from '../policy/request.ts'
import { isPrivate, servesWaiter } from '../policy/reuse.ts'
import { userOf } from '../policy/sharing.ts'
import { type Labels, labelsOf, NO_LABELS } from '../policy/tags.ts'
import { type Selector, variesOnEncoding, withoutEncoding } from '../policy/vary.ts'
import type { Marks } from '../purge/marks.ts'
import type { Responses } from '../purge/responses.ts'
import type { SearchKeys } from '../purge/search-keys.ts'
import { SMALL_BODY } from '../storage/bodies.ts'
import { type Entry, entryOf, storedOf } from '../storage/entry.ts'
import { nameOf, partsOfBytes } from '../storage/fingerprint.ts'
import { Arrival, type Arrived } from './arrival.ts'
import type { Claimant, Handover } from './handover.ts'
import type { HitForPass, Unshared } from './hit-for-pass.ts'
import type { Lease } from './lease.ts'
import type { Attempt, FillOrder, FillResult } from './order.ts'
import { giveUpOnSlowBody, type UnreadBodies } from './slow-body.ts'

/** What all fills of a process work with. */
export interface FillContext {
  readonly responses: Responses
  readonly searchKeys: SearchKeys
  readonly marks: Marks
  readonly handover: Handover
  readonly hitForPass: HitForPass
  readonly unread: UnreadBodies
  readonly space: SpoolSpace
  now(): number
  /** Hears how long each stored body took to arrive after its head. */
  onBody?: ((milliseconds: number) => void) | undefined
}

/** A body that nobody reads is fetched for this long after it has expired. Some never end. */
const OVERTIME = 60_000

/** When the writes to the store have a queue, neither the waiters nor the lease's renewals go on behind it. */
const HAND_OVER_AFTER = 300

/** One trip to the upstream for the cache. A miss, a validation and a background refresh are all this. */
export class Fill implements Claimant {
  readonly order: FillOrder
  /** Known as soon as the head has arrived. Never rejects. */
  readonly result: Promise<FillResult>
  /** Resolves once its response is stored, or cannot be. From then on there is nothing to join. */
  readonly stored: Promise<void>
  /** And once the other processes have been told. */
  readonly finished: Promise<void>
  /** Where its response belongs: at the key of its order, unless its No-Vary-Search proves to say otherwise. */
  key: CacheKey
  /** The tick at which its fetch began. Undefined before that, when no purge can be too late for it. */
  tick: number | undefined
  /** Whether a head has come that may be shared, here or in the process that it waits for. */
  hasHead = false
  /** While it waits for another process: the user whose fetch that is. */
  awaits: string | undefined
  description: Description | undefined
  /** On the monotonic clock: when lookups began to find its response, which may be before the stores have it. */
  foundFrom = Number.POSITIVE_INFINITY
  /** Whether it never fetched: its clients had all left, or the first was past its `missRate`. */
  isWithdrawn = false
  readonly #context: FillContext
  readonly #maxSize: number
  #user: string | undefined
  #handedBy: string | undefined
  #clients = 1
  #lease: Lease | undefined
  #fetch: ReturnType<FillOrder['fetch']> | undefined
  #spool: Spool | undefined
  #storing: Promise<void> | undefined

  /** It has one client to begin with. With `expected`, the variant that it should bring, it is shared with other processes. */
  constructor(order: FillOrder, context: FillContext, expected: Selector | undefined) {
    this.order = order
    this.key = order.key
    this.#context = context
    this.#maxSize = Math.min(order.request.settings.maxObjectSize, context.responses.largestBody)
    this.result = (expected ? this.#claim(expected) : this.#run()).catch((error) => {
      if (this.isWithdrawn) return { kind: 'none' }
      this.isWithdrawn = error instanceof RateLimited
      return { kind: 'failed', failure: Failure.from(error) }
    })
    this.stored = this.result.then(() => this.#storing)
    this.finished = this.stored.then(() => this.#finish())
  }

  get user(): string {
    this.#user ??= userOf(this.order.key, this.order.request)
    return this.#user
  }

  /** Names the span of its fetch, which another process may have made. */
  get traceparent(): string | undefined {
    return this.#handedBy ?? this.order.request.traceparent
  }

  /** Why its body has broken off, if it has. */
  get bodyError(): Error | undefined {
    return this.#spool?.error
  }

  get isWanted(): boolean {
    return this.#clients > 0
  }

  join(): void {
    this.#clients++
  }

  /** When its last client has left, a fetch that still waits in the queue is not sent. */
  leave(): void {
    if (--this.#clients > 0) return
    if (this.#spool) this.#context.unread.watch(this.#spool, this)
    else this.isWithdrawn ||= this.#fetch?.withdraw() === true
  }

  /** Whether a purge has hit its response since its fetch began. Before the head, the previous response's tags stand in. */
  isPurged(labels: Labels = this.description ?? this.order.previous ?? NO_LABELS): boolean {
    const { marks } = this.#context
    return (
      this.tick !== undefined && (marks.isPurged(this.key, labels, this.tick) || marks.mayMiss(this.key, this.tick))
    )
  }

  /** Whether its response stands for the URL of a request that has joined it. */
  isFor({ target }: CacheRequest): boolean {
    return this.key === this.order.key || covers(this.key, target)
  }

  /**
   * Whether a request that has joined the fill may have this response. Purges of the URL were checked when it joined, but
   * tags are known only now. One that came before the fetch began is safe from any purge.
   */
  isInTimeFor({ arrived }: Attempt, labels: Labels): boolean {
    const { marks } = this.#context
    const tick = this.tick as number
    if (arrived <= tick) return true
    if (this.key !== this.order.key) return !this.isPurged(labels)
    return !marks.hitsFetch([EVERYTHING, ...namesOfLabels(this.key, labels, marks.tagHeaders)], tick)
  }

  async #claim(expected: Selector): Promise<FillResult> {
    const { handover, responses, searchKeys, marks, now } = this.#context
    const { key, request } = this.order
    const claim = await handover.claim(this, expected)
    if (claim.kind === 'unshared') {
      this.#noteUnshared(claim.reason, claim.duration)
      return { kind: 'none', reason: claim.reason }
    }
    if (claim.kind === 'fetch') {
      this.#lease = claim.lease
      this.isWithdrawn = !this.isWanted
      return this.isWithdrawn ? { kind: 'none' } : this.#run()
    }
    const { entry } = claim
    this.#handedBy = claim.traceparent
    const head = sharedHead(entry, entry.body.size, now())
    this.tick = entry.tick
    if (!isRuleKey(key)) {
      await searchKeys.adopt(request, head, { requested: now(), received: now() })
      this.key = searchKeys.place(key, request, head)
    }
    this.description = entry
    const purged = this.isPurged()
    if (!purged) responses.warm(this.key, entryOf(entry, entry.parts, marks.tick), request)
    return {
      kind: 'admitted',
      description: entry,
      purged,
      upstreamStatus: undefined,
      head,
      content: { in: 'cache', entry },
    }
  }

  async #run(): Promise<FillResult> {
    const { marks, now } = this.#context
    const { key, fetch, isAhead } = this.order
    const previous = this.order.previous && marks.confirm(key, this.order.previous) ? this.order.previous : undefined
    // Settings that keep nothing past its expiry are the way to say that a backend's validators cannot be trusted.
    const mayValidate = previous && (!isAhead || previous.usefulUntil > previous.lifetime.expires)
    const validators = mayValidate ? validatorsOf(Fields.fromText(previous.fieldText)) : []
    const requested = now()
    this.tick = marks.tick
    this.hasHead = false
    this.#fetch = fetch(validators)
    let response = await this.#fetch.response
    if (previous && validators.length > 0 && response.status === 304) {
      const head = freshened(previous, previous.body.size, response.fields)
      if (head) return this.#validated(previous, head, response.fields, await this.#arrived(head, requested))
      this.#fetch = fetch([])
      response = await this.#fetch.response
    }
    return this.#fetched(previous, response, await this.#arrived(response, requested))
  }

  /** The first response with a No-Vary-Search rule waits until purges know of it. */
  #arrived(head: ResponseHead, requested: number): Timing | Promise<Timing> {
    const timing = { requested, received: this.#context.now() }
    return this.#context.searchKeys.adopt(this.order.request, head, timing)?.then(() => timing) ?? timing
  }

  #place(head: ResponseHead): void {
    const { key, request, previous } = this.order
    this.key = this.#context.searchKeys.place(key, request, head)
    if (this.key === key) return
    if (previous && !isPrivate(request)) void this.#context.responses.drop(key, previous)
    // The processes that wait for it may have asked for other URLs.
    if (isRuleKey(key)) void this.#lease?.end({ kind: 'withdrawn' })
  }

  #validated(previous: Entry, head: ResponseHead, notModified: Fields, timing: Timing): FillResult {
    const { request } = this.order
    const admission = this.#admit(previous, head, timing)
    const answer = { upstreamStatus: 304, head }
    if (!admission.store)
      return { kind: 'refused', reason: admission.reason, ...answer, content: { in: 'cache', entry: previous } }
    // The stored response's `public` does not vouch for fields that the 304 brought for one user.
    const vouched = !isPrivate(request) || declaresShared(request, instructionsOf(notModified))
    const shared = vouched
      ? head
      : (freshened(previous, previous.body.size, cachingFields(notModified)) as ResponseHead)
    // Tags are kept beside the fields, so a 304 without any leaves them as they were.
    const { tags } = labelsOf(head.fields)
    const kept = { tags: tags.length > 0 ? tags : previous.tags, cost: previous.cost }
    const { body, coding, parts, forms } = previous
    const suitsAll = !variesOnEncoding(previous) && (coding ?? this.order.recode) !== undefined
    const description = this.#describe(shared, admission.lifetime, timing, kept, suitsAll)
    const entry = entryOf({ ...description, body, coding }, parts, this.#context.marks.tick)
    entry.forms = forms
    const purged = this.isPurged()
    this.foundFrom = performance.now()
    this.#storing = this.#store(entry)
    return { kind: 'admitted', description, purged, ...answer, content: { in: 'cache', entry } }
  }

  async #fetched(previous: Entry | undefined, head: FetchedResponse, timing: Timing): Promise<FillResult> {
    const { space, handover, unread, now } = this.#context
    const { status: upstreamStatus, body } = head
    const admission = this.#admit(previous, head, timing)
    if (!admission.store)
      return { kind: 'refused', reason: admission.reason, upstreamStatus, head, content: { in: 'upstream', body } }
    const recoded = this.order.recode && (await this.order.recode(head, this.#maxSize))
    const description = this.#describe(head, admission.lifetime, timing, {}, recoded !== undefined)
    // A short body has usually come with its head. It then needs no spool, which makes its fill a tenth cheaper.
    const whole = recoded || (head.length ?? Number.POSITIVE_INFINITY) > SMALL_BODY ? undefined : body.takeWhole?.()
    if (whole) {
      const parts = partsOfBytes(whole.length === 1 ? (whole[0] as Buffer) : Buffer.concat(whole))
      const entry = this.#entryFor(description, { body: nameOf(parts), coding: undefined, parts })
      const purged = this.isPurged()
      this.#storing = this.#store(entry)
      return { kind: 'admitted', description, purged, upstreamStatus, head, content: { in: 'cache', entry } }
    }
    const arrival = new Arrival(head, recoded ?? { body }, space, {
      holdUpTo: this.#maxSize,
      runAhead: this.order.request.mayBuffer(head),
      worthHolding: () => now() < Math.max(admission.lifetime.expires, timing.received) + OVERTIME,
    })
    const { spool, content } = arrival
    const purged = this.isPurged()
    this.#spool = spool
    if (!this.isWanted) unread.watch(spool, this)
    if (this.#lease)
      giveUpOnSlowBody(this.#lease, spool, head.length, () => (purged ? SMALL_BODY : handover.largestBody), now)
    if (!purged || (this.#lease && (head.length ?? 0) <= SMALL_BODY))
      this.#storing = this.#receive(description, arrival).catch(() => arrival.settle(undefined))
    else arrival.settle(undefined)
    return { kind: 'admitted', description, purged, upstreamStatus, head, content }
  }

  /** Decides on the response, and with that on the fate of the previous one. */
  #admit(previous: Entry | undefined, head: ResponseHead, timing: Timing): Admission {
    const { key, request, isAhead } = this.order
    const isError = isAhead ? isPassingError : isServerFailure
    // Each process finds that out for itself, so that it can serve stale in the meantime.
    if (previous && isError(head.status) && !isError(previous.status)) return { store: false, reason: 'upstream-error' }
    const admission = admit(request, head, timing, this.#maxSize)
    if (admission.store) return admission
    if (previous && !isPrivate(request)) void this.#context.responses.drop(key, previous)
    this.#noteUnshared(admission.reason, predictsFor(admission.reason, head.status))
    return admission
  }

  /** With `suitsAll`, the response does not vary on Accept-Encoding, whatever it says. */
  #describe(
    head: ResponseHead,
    lifetime: Lifetime,
    timing: Timing,
    kept: Partial<Description>,
    suitsAll: boolean,
  ): Description {
    const { hitForPass, now } = this.#context
    const { key, request, attempt } = this.order
    const serial = Math.max(timing.requested, (attempt.sibling?.serial ?? 0) + 1)
    const description = { ...describe(request, head, lifetime, timing), serial, ...kept }
    if (suitsAll) description.selector = withoutEncoding(description.selector)
    this.#place(head)
    this.description = description
    this.hasHead = true
    if (this.#lease) this.#lease.hasHead = true
    if (!servesWaiter(description, request, now())) this.#noteUnshared('never-fresh', LASTING)
    // Whether a chunked body is still too large shows only at its end.
    else if (head.length !== undefined || hitForPass.recall(key, request) !== 'too-large')
      hitForPass.forget(key, request)
    return description
  }

  #noteUnshared(reason: Unshared, duration: number): void {
    if (duration > 0) this.#context.hitForPass.note(this.order.key, this.order.request, reason, duration)
    void this.#lease?.end({ kind: 'unshared', reason, duration })
  }

  async #receive(description: Description, arrival: Arrival): Promise<void> {
    const { responses, hitForPass } = this.#context
    const { key, request, previous } = this.order
    const end = await arrival.end()
    if (typeof end !== 'object') arrival.settle(undefined)
    if (typeof end === 'string') {
      hitForPass.note(key, request, end, LASTING)
      if (previous && !isPrivate(request)) await responses.drop(key, previous)
      return
    }
    if (hitForPass.recall(key, request) === 'too-large') hitForPass.forget(key, request)
    if (!end) return
    const entry = this.#entryFor(description, end)
    arrival.settle(entry)
    await this.#store(entry, end.large)
  }

  /** Call when the body has arrived. */
  #entryFor(description: Description, { body, coding, parts }: Omit<Arrived, 'large'>): Entry {
    const { marks, now, onBody } = this.#context
    const cost = now() - description.requested
    onBody?.(Math.max(cost - description.cost, 0))
    if (parts) this.foundFrom = performance.now()
    return entryOf({ ...description, cost, body, coding }, parts, marks.tick)
  }

  /** Stores the entry unless it has been purged, and in either case hands it to the processes that wait. */
  async #store(entry: Entry, largeBody?: AsyncIterable<Buffer>): Promise<void> {
    const { responses, handover } = this.#context
    const {
      key,
      order: { request },
    } = this
    const storing = (): Promise<boolean> => {
      if (largeBody) return responses.storeLarge(key, entry, request, largeBody)
      const writing = responses.store(key, entry, request)
      return this.#lease ? within(writing, HAND_OVER_AFTER, false) : writing
    }
    const stored = !this.isPurged() && (await storing())
    if (!this.#lease || (largeBody && !stored)) return
    if (!stored) await handover.leave(entry)
    void this.#lease.end({ kind: 'response', response: storedOf(entry), traceparent: this.traceparent })
  }

  async #finish(): Promise<void> {
    // Not before the readers that were waiting for the head have opened it.
    if (this.#spool) setImmediate(() => this.#spool?.release())
    await this.#lease?.end({ kind: this.isWithdrawn ? 'withdrawn' : 'failed' })
    // Not before the response is there, or other processes would leave its lease for an empty key.
    if (this.#storing && this.#context.searchKeys.inUse) await this.#context.searchKeys.publish(this.key)
  }
}
