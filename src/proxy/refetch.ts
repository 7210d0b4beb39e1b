import type { Cache, Entry, Named } from '../cache/cache.ts'
import { type CacheKey, keyOf } from '../cache/policy/key.ts'
import { freshness, isPrivate } from '../cache/policy/reuse.ts'
import { matches } from '../cache/policy/vary.ts'
import { pause } from '../deadline.ts'
import { Failure } from '../http/failure.ts'
import { Fields } from '../http/fields.ts'
import type { IncomingRequest, Reply } from '../http/message.ts'
import { type Context, routeOf } from './context.ts'
import { refresh } from './hit.ts'
import { Pipe } from './pipe.ts'
import type { Transaction } from './transaction.ts'
import { visitorEncodings } from './visitor-encodings.ts'

const MOST_RESPONSES = 200
const AT_ONCE = 4
const MOST_NAMES = 100_000
/** If the backend has no room for this long, the rest of a round is left to the visitors. */
const [PATIENCE, LOOK_AGAIN_AFTER] = [60_000, 100]
/** Not a loopback address, to which an application may show more than it does to the public. */
const NOBODY = '0.0.0.0'

/** After a purge, fetches the most valuable of the purged responses again, as an anonymous client would. */
export class Refetcher {
  readonly #cache: Cache
  readonly #context: () => Context
  readonly #begin: (incoming: IncomingRequest, reply: Reply) => Transaction
  /** Purges that come during a round share the next. */
  #names = new Set<string>()
  #isRunning = false
  #isClosed = false

  constructor(cache: Cache, context: () => Context, begin: (incoming: IncomingRequest, reply: Reply) => Transaction) {
    this.#cache = cache
    this.#context = context
    this.#begin = begin
    cache.onRefetch((names) => {
      for (const name of names) if (this.#names.size < MOST_NAMES) this.#names.add(name)
      if (!this.#isRunning) void this.#run()
    })
  }

  close(): void {
    this.#isClosed = true
  }

  async #run(): Promise<void> {
    this.#isRunning = true
    // The purge is answered first.
    await pause(0, false)
    while (this.#names.size > 0 && !this.#isClosed) {
      const names = this.#names
      this.#names = new Set()
      const wanted = (key: CacheKey, entry: Entry): boolean => this.#requestFor({ key, entry }) !== undefined
      await this.#refetchAll(await this.#cache.mostValuable(names, MOST_RESPONSES, wanted))
    }
    this.#isRunning = false
  }

  async #refetchAll(best: readonly Named[]): Promise<void> {
    const running = new Set<Promise<unknown>>()
    for (const named of best) {
      if (running.size >= AT_ONCE) await Promise.race(running)
      const transaction = this.#requestFor(named)
      if (!transaction) continue
      const { background } = transaction.request.upstream
      const deadline = this.#cache.now() + PATIENCE
      while (!background.hasRoom && !this.#isClosed && this.#cache.now() < deadline)
        await Promise.race([...running, pause(LOOK_AGAIN_AFTER, false)])
      if (!background.hasRoom || this.#isClosed) break
      const fetching: Promise<unknown> = background
        .run(() => this.#refetch(transaction, named.entry))
        .then(() => running.delete(fetching))
      running.add(fetching)
    }
    await Promise.all(running)
  }

  async #refetch(transaction: Transaction, purged: Entry): Promise<void> {
    const [cache, { request }] = [this.#cache, transaction]
    const key = cache.searchKeys.inUse ? await cache.locate(keyOf(request), request) : keyOf(request)
    const found = await cache.findAny(key, request)
    // A visitor or another worker may have been quicker.
    if (found && freshness(found.lifetime, request, cache.now()) === 'fresh') return
    await refresh(this.#context(), transaction, key, found, 'refetch', found ?? purged)
  }

  /** A request that has nothing but the URL and an Accept-Encoding, if such a one would have had this response. */
  #requestFor({ key, entry }: Named): Transaction | undefined {
    const { id, host } = key
    const scheme = id.startsWith('https:') ? 'https' : 'http'
    // The key of a No-Vary-Search rule has a query, even an empty one, and then the rule's token.
    const target = key.target.replace(/\??#.*/, '')
    const partition = id.slice(`${scheme}://${host}${key.target}`.length)
    for (const encodings of visitorEncodings(`${scheme}://${host}/`)) {
      const fields = Fields.of(['User-Agent', 'larder-refetch', ...(encodings ? ['Accept-Encoding', encodings] : [])])
      const incoming = {
        method: 'GET',
        scheme,
        host,
        target,
        fields,
        peer: NOBODY,
        body: undefined,
        length: 0,
      } as const
      const transaction = this.#begin({ ...incoming, version: '1.1' }, new Pipe(() => new Failure('body-lost')))
      const { request } = transaction
      if (!this.#isCached(transaction) || keyOf(request).id !== request.url + partition) return undefined
      if (matches(entry, request)) return transaction
    }
    return undefined
  }

  #isCached({ request }: Transaction): boolean {
    try {
      const route = routeOf(this.#context(), request)
      if (!route?.cache || route.answers || route.cache.key) return false
      return !request.prepareForCache(route.cache) && !isPrivate(request)
    } catch {
      // A route's `when` may count on fields that every visitor has.
      return false
    }
  }
}
