import type { SpoolSpace } from '../spool/spool-space.ts'
import { isLasting } from './admission.ts'
import type { Cache } from './cache.ts'
import type { Description } from './entry.ts'
import { Fill, type FillOrder, type FillResult } from './fill.ts'
import type { CacheKey } from './key.ts'
import type { CacheRequest } from './request.ts'
import { freshness, isPrivate, suits } from './reuse.ts'
import { Unshareable } from './unshareable.ts'
import { matches, selectorOf, type Variant } from './vary.ts'

interface Running {
  readonly fill: Fill
  /** Before the head arrives: the variant that the fill is expected to bring. */
  readonly expected: Variant
  description?: Description
}

/** The fills under way, so that requests for the same response share one. */
export class Fills {
  readonly unshareable: Unshareable
  readonly #cache: Cache
  readonly #space: SpoolSpace
  readonly #joinable = new Map<string, Set<Running>>()
  readonly #unfinished = new Set<Promise<void>>()

  constructor(cache: Cache, space: SpoolSpace) {
    this.#cache = cache
    this.#space = space
    this.unshareable = new Unshareable(cache.now)
  }

  /** A fill whose response is likely to serve this request too. */
  find(key: CacheKey, request: CacheRequest): Fill | undefined {
    for (const { fill, expected, description } of this.#joinable.get(key.id) ?? []) {
      const promising = description
        ? suits(description, request) && freshness(description.lifetime, request, this.#cache.now()) === 'fresh'
        : matches(expected, request)
      if (promising && !fill.isPurged(description)) return fill
    }
    return undefined
  }

  /** Starts a fill that others may join. `sibling` is any response for the key, and tells what it varies on. */
  startShared(order: FillOrder, sibling: Variant | undefined): Fill {
    const { key, request } = order
    const selector = selectorOf(request, sibling?.selector.map(([name]) => name) ?? [])
    const running: Running = { fill: new Fill(order, this.#cache, this.#space), expected: { selector } }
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
    const fill = new Fill(order, this.#cache, this.#space)
    this.#watch(fill, undefined)
    return fill
  }

  /** Resolves once the responses that have arrived are stored. */
  async flush(): Promise<void> {
    await Promise.all(this.#unfinished)
    await this.#cache.flush()
  }

  /** `update` hears of the admitted response, and then, without one, that there is nothing more to join. */
  #watch(fill: Fill, update: ((description?: Description) => void) | undefined): void {
    const { key, request } = fill.order
    void fill.result.then((result) => {
      this.#learn(key, request, result)
      if (result.kind !== 'admitted') return update?.()
      update?.(result.description)
      const finished = (fill.stored as Promise<void>).then(() => {
        update?.()
        this.#unfinished.delete(finished)
        if (result.content.in !== 'spool') return
        const { spool } = result.content
        if (fill.overflowed(spool)) this.unshareable.note(key, request, 'too-large')
        // Not before the readers that were waiting for the head have opened it.
        setImmediate(() => spool.release())
      })
      this.#unfinished.add(finished)
    })
  }

  #learn(key: CacheKey, request: CacheRequest, result: FillResult): void {
    if (result.kind === 'refused' && isLasting(result.reason, result.head.status)) {
      this.unshareable.note(key, request, result.reason)
    } else if (result.kind === 'admitted') {
      if (servesWaiter(result.description, request, this.#cache.now())) this.unshareable.forget(key, request)
      else this.unshareable.note(key, request, 'stored')
    }
  }
}

/** Whether a request that waited for this response may have it. Ageing during the wait does not count against it. */
export function servesWaiter(response: Description, request: CacheRequest, now: number): boolean {
  const { lifetime, requested } = response
  return (
    suits(response, request) &&
    (lifetime.expires > requested || freshness(lifetime, request, now) === 'stale-while-revalidate')
  )
}

/** Whether a request that a fill did not serve has a chance of sharing the next one. */
export function mayShareAgain(fill: Fill, result: FillResult, request: CacheRequest): boolean {
  if (result.kind === 'admitted') return !matches(result.description, request) || fill.isPurged(result.description)
  return (
    result.kind === 'refused' && (result.reason === 'purged' || (isPrivate(fill.order.request) && !isPrivate(request)))
  )
}
