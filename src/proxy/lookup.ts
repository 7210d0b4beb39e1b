import { mayShareAgain } from '../cache/fill/collapsing.ts'
import type { Fill } from '../cache/fill/fill.ts'
import type { Unshared } from '../cache/fill/hit-for-pass.ts'
import type { FillOrder, FillResult } from '../cache/fill/order.ts'
import { isServerFailure } from '../cache/policy/admission.ts'
import { ttlOf } from '../cache/policy/freshness.ts'
import type { CacheKey } from '../cache/policy/key.ts'
import type { BypassReason, Forward } from '../cache/policy/reasons.ts'
import {
  coversFailure,
  demandsReload,
  freshness,
  isNeverFresh,
  isPrivate,
  servesWaiter,
} from '../cache/policy/reuse.ts'
import { mismatches, type Variant } from '../cache/policy/vary.ts'
import { type Entry, sharedHead } from '../cache/storage/entry.ts'
import { Failure } from '../http/failure.ts'
import type { Reply } from '../http/message.ts'
import type { Context } from './context.ts'
import type { Decision } from './decision.ts'
import { fetchPlainGet, forward } from './forward.ts'
import { revised } from './hook.ts'
import { forClient, pass } from './pass.ts'
import type { Transaction } from './transaction.ts'

/** After waiting in vain for this many fills of others, a request fetches for itself. */
const MOST_WAITS = 3

export function serveHot({ cache, delivery }: Context, transaction: Transaction, key: CacheKey): boolean {
  const now = cache.now()
  const entry = cache.peek(key, transaction.request, now)
  if (!entry || freshness(entry.lifetime, transaction.request, now) !== 'fresh') return false
  return delivery.hit(transaction, entry, now)
}

/** The steps of a cacheable request beyond the hot tier, and what it has learnt on the way. `flow.ts` has their order. */
export class Lookup {
  readonly #context: Context
  readonly #transaction: Transaction
  readonly #key: CacheKey
  #forward: Forward = 'uri-miss'
  /** The stored response that is to be validated, and may cover for a failure. */
  #entry: Entry | undefined
  #sibling: Variant | undefined
  #precedent: Unshared | undefined
  #rounds = 0
  #alone = false
  /** Whether a stored response has turned out to have no body. */
  #bodyLost = false

  constructor(context: Context, transaction: Transaction, key: CacheKey) {
    this.#context = context
    this.#transaction = transaction
    this.#key = key
  }

  beginRound(): void {
    const { request } = this.#transaction
    this.#entry = undefined
    this.#precedent = this.#context.fills.hitForPass.recall(this.#key, request)
    this.#alone ||= this.#precedent !== undefined || demandsReload(request) || this.#rounds++ >= MOST_WAITS
  }

  /** Why the key's last response was not stored, if there is no entry to validate either. */
  get uncacheable(): BypassReason | undefined {
    return this.#precedent === 'stored' || this.#entry ? undefined : this.#precedent
  }

  /** Whether reading the store is worth the time. */
  get mayBeStored(): boolean {
    const { cache } = this.#context
    const { request } = this.#transaction
    return !this.uncacheable || isPrivate(request) || cache.peek(this.#key, request, cache.now()) !== undefined
  }

  serveHot(): boolean {
    return serveHot(this.#context, this.#transaction, this.#key)
  }

  fillToJoin(): Fill | undefined {
    return this.#alone ? undefined : this.#context.fills.find(this.#key, this.#transaction.request)
  }

  fail(error: unknown): void {
    this.#transaction.fail(error, error instanceof Failure && error.isUpstream ? this.#forward : undefined)
  }

  async serveStored(): Promise<boolean> {
    const { cache, fills, delivery } = this.#context
    const [transaction, key] = [this.#transaction, this.#key]
    const { request } = transaction
    let { entry, sibling } = await cache.find(key, request)
    this.#sibling = sibling ?? this.#sibling
    // A dead sibling still tells what the key varies on, but is no reason for the miss.
    const variesAway =
      !entry &&
      sibling?.selector.length &&
      sibling.usefulUntil > cache.now() &&
      cache.invalidation.confirm(key, sibling)
    this.#forward = variesAway ? 'vary-miss' : 'uri-miss'
    transaction.varied = variesAway && sibling ? mismatches(sibling, request) : undefined
    if (entry && !entry.parts && delivery.needsBody(transaction, entry)) entry = await cache.load(key, entry)
    this.#entry = entry
    if (!entry) return false

    const now = cache.now()
    const state = freshness(entry.lifetime, request, now)
    if (state === 'stale' || state === 'reload') {
      this.#forward = state === 'stale' ? 'stale' : 'request'
      return false
    }
    if (state === 'stale-while-revalidate' && fills.needsRefresh(key, request)) {
      void fills.startShared(this.#order(undefined), entry).result.then((result) => {
        if (result.kind === 'failed') transaction.reportLater(result.failure)
        discard(result)
      })
    }
    const ttl = ttlOf(entry.lifetime, now)
    const decision: Decision =
      state === 'fresh' ? { outcome: 'hit', ttl, saved: entry.cost } : { outcome: 'stale', ttl, reason: state }
    if (await delivery.fromCache(transaction, key, entry, decision)) return true
    this.#entry = undefined
    this.#bodyLost = true
    return false
  }

  /** Starts a fill for the full response, and answers from it. */
  async fetch(): Promise<boolean> {
    const { fills, delivery } = this.#context
    const { request, reply } = this.#transaction
    const order = this.#order(reply)
    const fill = this.#alone ? fills.startAlone(order) : fills.startShared(order, this.#sibling)
    const result = await fill.result
    if (await this.#serveOnFailure(result)) {
      discard(result)
      return true
    }
    if (result.kind === 'failed') throw result.failure
    if (result.kind === 'elsewhere') {
      this.#alone = !mayShareAgain(fill, result, request)
      return false
    }

    const { head, content } = result
    if (await delivery.deliver(this.#transaction, this.#key, forClient(head), content, this.#decisionOn(result)))
      return true
    if (content.in === 'cache') {
      // The head was good, but the body that it describes is gone.
      this.#entry = undefined
      this.#bodyLost = true
      return this.fetch()
    }
    await this.pass(result.kind === 'refused' ? result.reason : 'too-large')
    return true
  }

  /** Waits for another request's fill. Its response is checked again for this one. */
  async follow(fill: Fill): Promise<boolean> {
    const { cache, delivery } = this.#context
    const { request } = this.#transaction
    const result = await fill.result
    if (await this.#serveOnFailure(result)) return true
    // A hook that has thrown was given the other request, and may do well with this one.
    if (result.kind === 'failed' && result.failure.kind !== 'internal-error') throw result.failure

    if (result.kind === 'admitted') {
      const { description, content } = result
      this.#sibling = description
      if (servesWaiter(description, request, cache.now())) {
        const head = sharedHead(description, result.head.length, cache.now())
        return delivery.deliver(this.#transaction, this.#key, head, content, {
          ...this.#decisionOn(result),
          collapsed: true,
          saved: description.cost,
        })
      }
    }
    this.#alone = !mayShareAgain(fill, result, request)
    return false
  }

  /** For a key that was uncacheable: the request keeps its conditions and range, and the answer gets another chance. */
  async fetchAsAsked(precedent: BypassReason): Promise<void> {
    const { fills, delivery } = this.#context
    const transaction = this.#transaction
    const { request, reply } = transaction
    if (request.method === 'HEAD') return this.pass(precedent)
    const fetch = forward(request, { method: 'GET', fields: request.forwardedFields, reply })
    transaction.hold(fetch)
    const order = { key: this.#key, request, fetch: async () => revised(request, await fetch.response) }
    const result = await fills.startAlone(order).result
    if (result.kind === 'failed') throw result.failure
    if (result.kind === 'elsewhere') return this.pass(precedent)

    const { head, content } = result
    const decision = this.#decisionOn(result)
    if (content.in === 'upstream') {
      const reason = decision.reason === 'partial' ? precedent : decision.reason
      return delivery.relay(transaction, forClient(head), content.body, { ...decision, reason })
    }
    transaction.hold(undefined)
    // The upstream has ignored any range. Cutting it here could mean waiting for a body that proves too large again.
    const body = content.in === 'spool' && head.length === undefined ? content.spool.open() : undefined
    // Only its end will tell, so it counts as too large until a body has fitted.
    const expected: Decision =
      precedent === 'too-large' ? { ...decision, outcome: 'pass', reason: precedent } : decision
    if (body) return transaction.stream(forClient(head), body, expected)
    if (!(await delivery.deliver(transaction, this.#key, forClient(head), content, decision)))
      await this.pass('too-large')
  }

  /** RFC 5861 §4 */
  async #serveOnFailure(result: FillResult): Promise<boolean> {
    const { cache, delivery } = this.#context
    const entry = this.#entry
    const upstreamStatus = 'upstreamStatus' in result ? result.upstreamStatus : undefined
    const failed = result.kind === 'failed' ? result.failure.isUpstream : isServerFailure(upstreamStatus ?? 0)
    if (!entry || !failed || isServerFailure(entry.status) || !cache.invalidation.confirm(this.#key, entry))
      return false
    if (!coversFailure(entry.lifetime, this.#transaction.request, cache.now())) return false
    if (result.kind === 'failed') this.#transaction.error = result.failure
    return delivery.fromCache(this.#transaction, this.#key, entry, {
      outcome: 'stale',
      forward: this.#forward,
      upstreamStatus,
      ttl: ttlOf(entry.lifetime, cache.now()),
      reason: 'stale-if-error',
    })
  }

  pass(reason: BypassReason): Promise<void> {
    return pass(this.#context, this.#transaction, this.#forward, reason)
  }

  #order(reply: Reply | undefined): FillOrder {
    const { request } = this.#transaction
    const fetch: FillOrder['fetch'] = (validators) => fetchPlainGet(request, validators, reply)
    return { key: this.#key, request, previous: this.#entry, withoutStore: this.#bodyLost, fetch }
  }

  #decisionOn(result: Exclude<FillResult, { kind: 'failed' | 'elsewhere' }>): Decision {
    const forward = this.#forward
    if (result.kind === 'admitted' && result.upstreamStatus === undefined)
      return { outcome: 'miss', forward, collapsed: true, saved: result.description.cost }
    const neverFresh =
      result.kind === 'admitted' &&
      isNeverFresh(result.description, this.#transaction.request, this.#context.cache.now())
    const reason = result.kind === 'refused' ? result.reason : neverFresh ? 'never-fresh' : undefined
    if (result.content.in === 'cache') return { outcome: 'revalidated', forward, upstreamStatus: 304, reason }
    return { outcome: result.kind === 'refused' ? 'pass' : 'miss', forward, reason }
  }
}

/** Lets go of a response that no client will read. */
function discard(result: FillResult): void {
  if (result.kind === 'refused' && result.content.in === 'upstream') result.content.body.cancel()
}
