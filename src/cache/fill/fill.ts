import { chunksOf } from '../../http/body.ts'
import { validatorsOf } from '../../http/conditional.ts'
import { Failure } from '../../http/failure.ts'
import type { FetchedResponse } from '../../http/fetch.ts'
import { Fields } from '../../http/fields.ts'
import type { ResponseHead } from '../../http/message.ts'
import { Spool } from '../../spool/spool.ts'
import type { SpoolSpace } from '../../spool/spool-space.ts'
import type { Cache } from '../cache.ts'
import { type Admission, admit, declaresShared, isServerFailure } from '../policy/admission.ts'
import { instructionsOf, type Timing } from '../policy/freshness.ts'
import { isPrivate } from '../policy/reuse.ts'
import { type Labels, labelsOf, NO_LABELS } from '../policy/tags.ts'
import type { Selector } from '../policy/vary.ts'
import { machineTime } from '../purge/dated-invalidation.ts'
import { SMALL_BODY } from '../storage/bodies.ts'
import {
  cachingFields,
  type Description,
  describe,
  type Entry,
  entryOf,
  freshened,
  sharedHead,
} from '../storage/entry.ts'
import { Fingerprint, partsOf } from '../storage/fingerprint.ts'
import type { Lease, Leases } from './lease.ts'
import type { FillOrder, FillResult } from './order.ts'
import type { Provenance } from './standby.ts'
import { turnToFetch } from './turn-to-fetch.ts'

/** Leaves room for the cost of many small chunks, so that a small body stays in memory. */
const SPOOL_MEMORY = SMALL_BODY * 1.25

/** A body that nobody reads is fetched for this long after it has expired. Some never end. */
const OVERTIME = 60_000

/** One trip to the upstream for the cache. A miss, a validation and a background refresh are all this. */
export class Fill {
  order: FillOrder
  /** Known as soon as the head has arrived. */
  readonly result: Promise<FillResult>
  /** False once lookups find its response, which may be before the stores have it. */
  arriving = true
  /** Held if other processes may be waiting for this fill. */
  lease: Lease | undefined
  readonly #cache: Cache
  readonly #space: SpoolSpace
  readonly #maxSize: number
  /** Undefined while it waits for its turn, when no purge can be too late for it. */
  #tick: number | undefined
  #stored: Promise<void> | undefined
  /** Known once it has its turn. */
  #provenance: Omit<Provenance, 'validated'> | undefined

  /** With `shared`, the variant that it expects, it takes turns with other processes. */
  constructor(order: FillOrder, cache: Cache, space: SpoolSpace, shared: Selector | undefined) {
    this.order = order
    this.#cache = cache
    this.#space = space
    this.#maxSize = Math.min(order.request.settings.maxObjectSize, cache.largestBody)
    this.#tick = order.tick ?? order.previous?.tick ?? cache.invalidation.marks.tick
    const running = shared && cache.leases ? this.#runInTurn(shared, cache.leases) : this.#run()
    this.result = running.catch((error) => ({ kind: 'failed', failure: Failure.from(error) }))
  }

  /** For an admitted response: resolves once it has been stored, or has proved impossible to store. */
  get stored(): Promise<void> | undefined {
    return this.#stored
  }

  /** Whether a purge has hit a response with these labels since the fill began. */
  isPurged(labels: Labels = this.order.previous ?? NO_LABELS): boolean {
    const { marks } = this.#cache.invalidation
    return (
      this.#tick !== undefined &&
      marks.tick !== this.#tick &&
      marks.judge(this.order.key, labels, 'tick', this.#tick) !== 'valid'
    )
  }

  /** Whether the body turned out larger than may be stored, which its head did not tell. */
  overflowed(spool: Spool): boolean {
    return spool.received > this.#maxSize
  }

  async #runInTurn(selector: Selector, leases: Leases): Promise<FillResult> {
    const { invalidation } = this.#cache
    const { key, previous } = this.order
    this.#tick = undefined
    const turn = await turnToFetch(this.order, selector, leases, this.#cache)
    if (previous && !invalidation.confirm(key, previous)) this.order = { ...this.order, previous: undefined }
    this.#tick = invalidation.marks.tick
    if (turn.kind === 'elsewhere') return turn
    if (turn.kind === 'found') {
      const { entry } = turn
      const head = sharedHead(entry, entry.body.size, this.#cache.now())
      return { kind: 'admitted', description: entry, upstreamStatus: undefined, head, content: { in: 'cache', entry } }
    }
    this.lease = turn.lease
    this.#provenance = { expected: selector, began: machineTime() }
    return this.#run()
  }

  async #run(): Promise<FillResult> {
    const { previous, fetch } = this.order
    const validators = previous ? validatorsOf(Fields.fromText(previous.fieldText)) : []
    const requested = this.#cache.now()
    let response = await fetch(validators)
    if (previous && validators.length > 0 && response.status === 304) {
      const head = freshened(previous, response.fields)
      if (head) return this.#validated(previous, head, response.fields, { requested, received: this.#cache.now() })
      response = await fetch([])
    }
    return this.#fetched(response, { requested, received: this.#cache.now() })
  }

  #validated(previous: Entry, head: ResponseHead, notModified: Fields, timing: Timing): FillResult {
    const { request } = this.order
    const labels = labelsOf(head.fields)
    // Tags are kept beside the fields, so a 304 without any leaves them as they were.
    const tags = labels.tags.length > 0 ? labels.tags : previous.tags
    const admission = this.#admit(head, timing, { ...labels, tags })
    if (!admission.store) {
      return {
        kind: 'refused',
        reason: admission.reason,
        upstreamStatus: 304,
        head,
        content: { in: 'cache', entry: previous },
      }
    }
    // The stored response's `public` does not vouch for fields that the 304 brought for one user.
    const vouched = !isPrivate(request) || declaresShared(request, instructionsOf(notModified))
    const shared = vouched ? head : (freshened(previous, cachingFields(notModified)) as ResponseHead)
    const description = { ...describe(request, shared, admission.lifetime, timing), tags, cost: previous.cost }
    const entry = entryOf(description, previous.body, previous.parts, this.#cache.invalidation.marks.tick)
    this.arriving = false
    this.#stored = this.#share(entry, true)
    return { kind: 'admitted', description, upstreamStatus: 304, head, content: { in: 'cache', entry } }
  }

  #fetched(head: FetchedResponse, timing: Timing): FillResult {
    const { status: upstreamStatus, body } = head
    const admission = this.#admit(head, timing, undefined)
    if (!admission.store) {
      return { kind: 'refused', reason: admission.reason, upstreamStatus, head, content: { in: 'upstream', body } }
    }
    const description = describe(this.order.request, head, admission.lifetime, timing)
    const fingerprint = new Fingerprint(body)
    const runAhead = this.order.request.mayBuffer(head)
    const worthHolding = (): boolean =>
      this.#cache.now() < Math.max(admission.lifetime.expires, timing.received) + OVERTIME
    const spool = new Spool(fingerprint, this.#space, {
      memory: SPOOL_MEMORY,
      holdUpTo: this.#maxSize,
      runAhead,
      worthHolding,
    })
    this.#stored = this.#store(description, spool, fingerprint).catch(() => {})
    return { kind: 'admitted', description, upstreamStatus, head, content: { in: 'spool', spool } }
  }

  /** Decides on the response, and with that on the fate of the previous one. */
  #admit(head: ResponseHead, timing: Timing, labels: Labels | undefined): Admission {
    const { key, request, previous } = this.order
    if (previous && isServerFailure(head.status) && !isServerFailure(previous.status))
      return { store: false, reason: 'upstream-error' }
    const admission = admit(request, head, timing, this.#maxSize)
    if (admission.store)
      return this.isPurged(labels ?? labelsOf(head.fields)) ? { store: false, reason: 'purged' } : admission
    if (previous && !isPrivate(request)) void this.#cache.drop(key, previous)
    return admission
  }

  async #store(description: Description, spool: Spool, fingerprint: Fingerprint): Promise<void> {
    const { key, request, previous } = this.order
    if (!(await spool.held)) {
      if (previous && this.overflowed(spool) && !isPrivate(request)) await this.#cache.drop(key, previous)
      return
    }
    const body = fingerprint.name()
    const parts = partsOf(
      chunksOf(() => spool.open()),
      body.size,
    )
    let inMemory: Buffer[] | undefined
    if (body.size <= SMALL_BODY) {
      inMemory = []
      for await (const part of parts) inMemory.push(part)
    }
    if (this.isPurged(description)) return
    const cost = this.#cache.now() - description.requested
    const entry = entryOf({ ...description, cost }, body, inMemory, this.#cache.invalidation.marks.tick)
    this.arriving = !inMemory
    await (inMemory ? this.#share(entry, false) : this.#cache.storeLarge(key, entry, request, parts))
  }

  /** Stores the entry, and hands it to the other workers if they may not find it in the stores. */
  async #share(entry: Entry, validated: boolean): Promise<void> {
    const { key, request } = this.order
    const taken = await this.#cache.store(key, entry, request)
    if (!this.lease || !this.#provenance || (taken && this.lease.circle.usesStores)) return
    await this.#cache.standby?.give(key, entry, { ...this.#provenance, validated })
  }
}
