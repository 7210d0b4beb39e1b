import type { SpoolSpace } from '../../spool/spool-space.ts'
import type { Cache } from '../cache.ts'
import { LASTING, predictsFor } from '../policy/admission.ts'
import type { CacheKey } from '../policy/key.ts'
import type { CacheRequest } from '../policy/request.ts'
import { forbidsStoring, freshness, isPrivate, isServable, servesWaiter, suits } from '../policy/reuse.ts'
import { matches, selectorOf, type Variant } from '../policy/vary.ts'
import type { Description } from '../storage/entry.ts'
import { Fill } from './fill.ts'
import { HitForPass, type Unshared } from './hit-for-pass.ts'
import type { Ending } from './lease.ts'
import type { FillOrder, FillResult } from './order.ts'
import { giveUpOnSlowBody } from './slow-body.ts'

interface Running {
  readonly fill: Fill
  /** Before the head arrives: the variant that the fill is expected to bring. */
  readonly expected: Variant
  description?: Description
}

/** The fills under way, so that requests for the same response share one. */
export class Fills {
  readonly hitForPass: HitForPass
  readonly #cache: Cache
  readonly #space: SpoolSpace
  readonly #joinable = new Map<string, Set<Running>>()
  readonly #unfinished = new Set<Promise<void>>()

  constructor(cache: Cache, space: SpoolSpace) {
    this.#cache = cache
    this.#space = space
    this.hitForPass = new HitForPass(cache.now)
  }

  /** A fill whose response is likely to serve this request too. */
  find(key: CacheKey, request: CacheRequest): Fill | undefined {
    const now = this.#cache.now()
    const usable = ({ description }: Running): boolean =>
      !description || isServable(freshness(description.lifetime, request, now))
    return this.#relevant(key, request).find(usable)?.fill
  }

  /** Whether a request that was served stale should set off a refresh. */
  needsRefresh(key: CacheKey, request: CacheRequest): boolean {
    if (forbidsStoring(request)) return false
    const running = this.#relevant(key, request).filter(({ fill }) => fill.arriving)
    // A private request's answer is often not stored, so it neither keeps trying nor holds up an anonymous refresh.
    if (!isPrivate(request))
      return running.every(({ fill, description }) => !description && isPrivate(fill.order.request))
    return running.length === 0 && (this.hitForPass.recall(key, request) ?? 'stored') === 'stored'
  }

  /** Starts a fill that others may join. `sibling` is any response for the key, and tells what it varies on. */
  startShared(order: FillOrder, sibling: Variant | undefined): Fill {
    const { key, request } = order
    const selector = selectorOf(request, sibling?.selector.map(([name]) => name) ?? [])
    const running: Running = { fill: new Fill(order, this.#cache, this.#space, selector), expected: { selector } }
    const others = this.#joinable.get(key.id) ?? new Set()
    this.#joinable.set(key.id, others.add(running))
    this.#watch(running.fill, (description) => {
      if (description) running.description = description
      else if (others.delete(running) && others.size === 0) this.#joinable.delete(key.id)
    })
    return running.fill
  }

  /** Starts a fill for one request. Its response is still stored if it may be. */
  startAlone(order: FillOrder): Fill {
    const fill = new Fill(order, this.#cache, this.#space, undefined)
    this.#watch(fill, undefined)
    return fill
  }

  /** Resolves once the responses that have arrived are stored. */
  async flush(): Promise<void> {
    await Promise.all(this.#unfinished)
    await this.#cache.flush()
  }

  #relevant(key: CacheKey, request: CacheRequest): Running[] {
    return [...(this.#joinable.get(key.id) ?? [])].filter(
      ({ fill, expected, description }) =>
        (description ? suits(description, request) : matches(expected, request)) && !fill.isPurged(description),
    )
  }

  /** `update` hears of the admitted response, and then, without one, that there is nothing more to join. */
  #watch(fill: Fill, update: ((description?: Description) => void) | undefined): void {
    const { key, request } = fill.order
    void fill.result.then((result) => {
      const ending = this.#learn(key, request, result)
      if (ending) void fill.lease?.end(ending)
      if (result.kind !== 'admitted') return update?.()
      const { description, content, head } = result
      if (fill.lease && content.in === 'spool')
        giveUpOnSlowBody(fill.lease, content.spool, head.length, this.#cache.now)
      update?.(description)
      const finished = (fill.stored ?? Promise.resolve()).then(() => {
        update?.()
        const { requested } = description
        const ended = fill.lease?.end(fill.isPurged(description) ? { kind: 'void' } : { kind: 'stored', requested })
        void Promise.resolve(ended).then(() => this.#unfinished.delete(finished))
        if (content.in !== 'spool') return
        const { spool } = content
        if (fill.overflowed(spool)) this.hitForPass.note(key, request, 'too-large', LASTING)
        else if (this.hitForPass.recall(key, request) === 'too-large') this.hitForPass.forget(key, request)
        // Not before the readers that were waiting for the head have opened it.
        setImmediate(() => spool.release())
      })
      this.#unfinished.add(finished)
    })
  }

  /** Remembers what the result says of the key. Returns what to tell other processes, unless that must wait for the body. */
  #learn(key: CacheKey, request: CacheRequest, result: FillResult): Ending | undefined {
    const { hitForPass } = this
    const unshared = (precedent: Unshared, duration: number): Ending => {
      if (duration > 0) hitForPass.note(key, request, precedent, duration)
      return { kind: 'unshared', precedent, duration, private: isPrivate(request) }
    }
    switch (result.kind) {
      case 'failed':
        return { kind: 'given-up' }
      case 'elsewhere':
        return result.ending.kind === 'unshared' ? unshared(result.ending.precedent, result.ending.duration) : undefined
      case 'refused':
        if (result.reason === 'purged') return { kind: 'void' }
        // Each process finds out for itself, so that it can serve stale in the meantime.
        if (result.reason === 'upstream-error') return { kind: 'given-up' }
        return unshared(result.reason, predictsFor(result.reason, result.head.status))
      case 'admitted':
        if (!servesWaiter(result.description, request, this.#cache.now())) return unshared('stored', LASTING)
        // Whether a chunked body is still too large shows only at its end.
        if (result.head.length !== undefined || hitForPass.recall(key, request) !== 'too-large')
          hitForPass.forget(key, request)
        return undefined
    }
  }
}

/** Whether a request that a fill did not serve has a chance of sharing the next one. */
export function mayShareAgain(fill: Fill, result: FillResult, request: CacheRequest): boolean {
  if (result.kind === 'elsewhere')
    return result.ending.kind !== 'unshared' || (result.ending.private && !isPrivate(request))
  if (result.kind === 'admitted') return !matches(result.description, request) || fill.isPurged(result.description)
  return (
    result.kind === 'refused' && (result.reason === 'purged' || (isPrivate(fill.order.request) && !isPrivate(request)))
  )
}
