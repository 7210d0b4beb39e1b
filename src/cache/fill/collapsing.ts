import { within } from '../../deadline.ts'
import { InFlightMap, InFlightSet } from '../../in-flight.ts'
import { lifetimeUnder } from '../policy/description.ts'
import type { CacheKey } from '../policy/key.ts'
import type { CacheRequest } from '../policy/request.ts'
import { forbidsStoring, freshness, isPrivate, isServable, suits } from '../policy/reuse.ts'
import { userOf } from '../policy/sharing.ts'
import { matches, type Selector, selectorOf } from '../policy/vary.ts'
import { Fill, type FillContext } from './fill.ts'
import { type Attempt, type FillOrder, type FillResult, patienceWith } from './order.ts'

const LOOK_AGAIN_AFTER = 500

/** Request collapsing within a process: the fills under way, so that requests for the same response share one. */
export class Fills {
  readonly #context: FillContext
  /** By key, each with the variant that it is expected to bring. */
  readonly #joinable = new InFlightMap<string, Map<Fill, Selector>>()
  readonly #unfinished = new InFlightSet<Fill>()

  constructor(context: FillContext) {
    this.#context = context
  }

  /** Joins a fill whose response is likely to serve this request too. The caller must `leave` it in the end. */
  join(key: CacheKey, request: CacheRequest, attempt: Attempt): Fill | undefined {
    if (attempt.sharesWith === 'nobody' || !this.#joinable.get(key.id)) return undefined
    const [user, now] = [userOf(key, request), this.#context.now()]
    const fills = this.#relevant(key, request, attempt).filter(
      ({ description }) =>
        !description || isServable(freshness(lifetimeUnder(request.settings, description), request, now)),
    )
    const fill =
      fills.find((other) => other.hasHead || strangerIn(other, user) === undefined) ??
      fills.find((other) => patienceWith(strangerIn(other, user) as string, attempt) > 0)
    fill?.join()
    return fill
  }

  /** The result of a fill that the request has joined. Undefined if it is another user's, and its head is too long in coming. */
  async follow(fill: Fill, request: CacheRequest, attempt: Attempt): Promise<FillResult | undefined> {
    const user = userOf(fill.order.key, request)
    // Until it fetches itself, a fill may yet turn to another user's fetch, or lose the process whose head has come.
    while (!fill.description) {
      const stranger = fill.hasHead ? undefined : strangerIn(fill, user)
      const left = stranger === undefined ? LOOK_AGAIN_AFTER : patienceWith(stranger, attempt)
      if (left <= 0) return undefined
      const result = await within(fill.result, Math.min(left, LOOK_AGAIN_AFTER), undefined)
      if (result) return result
    }
    return fill.result
  }

  /** Others may join the fill, unless its attempt shares with nobody. The caller must `leave` it in the end. */
  start(order: FillOrder): Fill {
    const { key, request, attempt } = order
    const varyNames = attempt.sibling?.selector.map(([name]) => name) ?? []
    const expected = attempt.sharesWith === 'nobody' ? undefined : selectorOf(request, varyNames)
    const fill = new Fill(order, this.#context, expected)
    this.#unfinished.add(fill)
    void fill.finished.then(() => this.#unfinished.delete(fill))
    if (!expected || order.onlyFollows) return fill
    const close = this.#open(fill, key, expected)
    void fill.result.then(({ kind }) => {
      if (kind === 'admitted' && fill.key === key) return fill.stored.then(close)
      close()
      return kind === 'admitted' && fill.stored.then(this.#open(fill, fill.key, expected))
    })
    return fill
  }

  /** Lets requests for the key join the fill, until the function that it returns is called. */
  #open(fill: Fill, { id }: CacheKey, expected: Selector): () => unknown {
    const others = this.#joinable.get(id) ?? new Map<Fill, Selector>()
    this.#joinable.set(id, others.set(fill, expected))
    return () => others.delete(fill) && others.size === 0 && this.#joinable.delete(id)
  }

  /** Whether a request that was served stale should set off a refresh. */
  needsRefresh(key: CacheKey, request: CacheRequest): boolean {
    if (forbidsStoring(request)) return false
    const running = this.#relevant(key, request, { arrived: this.#context.marks.tick, began: performance.now() })
    // A private request's answer is often not stored, so it neither keeps trying nor holds up an anonymous refresh.
    if (!isPrivate(request)) return running.every(({ description, order }) => !description && isPrivate(order.request))
    return running.length === 0 && (this.#context.hitForPass.recall(key, request) ?? 'never-fresh') === 'never-fresh'
  }

  /** Resolves once the responses that have arrived are stored. */
  async flush(): Promise<void> {
    await Promise.all([...this.#unfinished].map(({ description, finished }) => description && finished))
    await this.#context.responses.flush()
  }

  /**
   * A purge splits the waiters: who came before the fetch began may join it still, and who comes later shares the next.
   * A request that came when lookups could find the response has had its verdict from one.
   */
  #relevant(key: CacheKey, request: CacheRequest, { arrived, began }: Pick<Attempt, 'arrived' | 'began'>): Fill[] {
    return [...(this.#joinable.get(key.id) ?? [])]
      .filter(([{ description }, selector]) =>
        description ? suits(description, request) : matches({ selector }, request),
      )
      .map(([fill]) => fill)
      .filter((fill) => began <= fill.foundFrom && (arrived <= (fill.tick ?? arrived) || !fill.isPurged()))
  }
}

/** The other user, if any, for whose fetch a client of this fill would wait. */
function strangerIn(fill: Fill, user: string): string | undefined {
  return [fill.awaits, fill.user].find((other) => other !== undefined && other !== user)
}
