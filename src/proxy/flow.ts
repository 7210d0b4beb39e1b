import type { Attempt, Entry, Lookup } from '../cache/cache.ts'
import { type CacheKey, keyOf } from '../cache/policy/key.ts'
import { isReduced } from '../cache/policy/no-vary-search.ts'
import { forbidsFetching, forbidsStoring } from '../cache/policy/reuse.ts'
import { Failure } from '../http/failure.ts'
import { type Context, routeOf } from './context.ts'
import { mustGoAsAsked } from './forward.ts'
import { refresh, respondFromCache } from './hit.ts'
import { fetchAsAsked, fill } from './miss.ts'
import { pass } from './pass.ts'
import { answerPurge } from './purge/answer.ts'
import { query } from './query.ts'
import { probeFor } from './slices/probe.ts'
import type { Transaction } from './transaction.ts'

// The way of a request, from top to bottom. docs/architecture.md follows a miss and a purge through it.
// What keeps a purged response out is in cache/purge: marks.ts for this instance, and fence.ts for the store.

/** A hit in the memory tier is answered before this returns, and makes no promise. */
export function handle(context: Context, transaction: Transaction): unknown {
  const { request } = transaction
  if (request.isLooping) throw new Failure('loop')
  if (request.isForProxy) {
    const status = request.method === 'OPTIONS' ? 204 : 405
    return transaction.answer(status, '', { outcome: 'local', reason: 'answered-by-proxy' })
  }
  // Some purges are GETs, which a page must not be able to include.
  if (context.purgeRules.isPurge(request) && !transaction.parent)
    return answerPurge(context, transaction).catch((error) => transaction.fail(error))

  const route = routeOf(context, request)
  if (!route) throw new Failure('no-route')
  if (route.answers) return transaction.sendOwn(route.answerFor(request), { outcome: 'local', reason: route.answers })
  const reason = request.passReason
  // A write purges its URL before its client hears the answer.
  if (reason === 'method') return pass(context, transaction, 'method', reason)
  if (reason || !route.cache) return pass(context, transaction, 'bypass', reason ?? 'cache-off')

  const exclusion = request.prepareForCache(route.cache)
  if (exclusion) return pass(context, transaction, 'bypass', exclusion)
  if (request.method === 'QUERY') return query(context, transaction, () => lookUp(context, transaction))
  return lookUp(context, transaction)
}

function lookUp(context: Context, transaction: Transaction): unknown {
  const { cache } = context
  const { request } = transaction
  const key = keyOf(request)
  const now = cache.now()
  // An entry that a purge has named since it was last checked is not found.
  const entry = cache.peek(key, request, now)
  if (entry && hit(context, transaction, key, entry, now)) return true
  return (cache.searchKeys.inUse && hitByRule(context, transaction, key, now)) || serve(context, transaction, key)
}

/** Answers from a fresh entry, if all that it takes is in memory. */
function hit(context: Context, transaction: Transaction, key: CacheKey, entry: Entry, now: number): boolean {
  context.refreshAhead.consider(context, transaction, key, entry, now)
  return context.delivery.hit(transaction, key, entry, now)
}

/** Answers from a response in the memory tier whose No-Vary-Search covers the URL, if there is one. */
function hitByRule(context: Context, transaction: Transaction, exact: CacheKey, now: number): unknown {
  const { cache } = context
  for (const key of cache.searchKeys.recall(exact)) {
    const entry = cache.peek(key, transaction.request, now)
    if (!entry) continue
    if (!isReduced(key)) return hit(context, transaction, key, entry, now)
    context.refreshAhead.consider(context, transaction, key, entry, now)
    // This hit has a reason to tell, so it cannot use the entry's ready head.
    return respondFromCache(context, transaction, key, { kind: 'fresh', entry }, cache.firstAttempt('anyone')).then(
      (failed) => failed && serve(context, transaction, exact),
      (error) => transaction.fail(error),
    )
  }
  return false
}

/** Beyond the memory tier. A step that has not answered the client returns the next attempt. */
async function serve(context: Context, transaction: Transaction, exact: CacheKey): Promise<void> {
  const { cache, delivery } = context
  const { request, reply } = transaction
  // At first it may share anyone's fetch, but none that a purge has hit before this tick.
  let attempt: Attempt | undefined = cache.firstAttempt('anyone')
  try {
    while (attempt && !reply.closed) {
      const key = cache.searchKeys.inUse ? await cache.locate(exact, request) : exact
      // A stored response is found only if the generations that it was stamped with are still in the store.
      const found = await cache.lookup(key, request, attempt, (entry) => delivery.needsBody(transaction, entry))
      if (found.kind === 'fresh' && !isReduced(key) && hit(context, transaction, key, found.entry, cache.now())) return
      attempt = await step(context, transaction, key, found, attempt)
    }
  } catch (error) {
    transaction.fail(error)
  }
}

async function step(
  context: Context,
  transaction: Transaction,
  key: CacheKey,
  found: Lookup,
  attempt: Attempt,
): Promise<Attempt | undefined> {
  if (found.kind === 'stale') void refresh(context, transaction, key, found.entry, 'stale')
  if (found.kind === 'fresh') context.refreshAhead.consider(context, transaction, key, found.entry, context.cache.now())
  if (found.kind === 'fresh' || found.kind === 'stale')
    return respondFromCache(context, transaction, key, found, attempt)

  transaction.varied = found.varied
  if (forbidsFetching(transaction.request)) throw new Failure('only-if-cached')
  if (forbidsStoring(transaction.request)) return pass(context, transaction, found.forward, 'request-no-store')
  const probe =
    found.kind === 'miss' || found.reason === 'too-large' ? probeFor(context, transaction, key, found) : undefined
  const manifest = probe && (await probe.knownManifest())
  if (manifest) return probe.respond(manifest)
  if (found.kind === 'pass') return fetchAsAsked(context, transaction, key, found, found.reason)
  if (mustGoAsAsked(transaction.request)) return fetchAsAsked(context, transaction, key, found, 'signed')
  // Joins a fetch that no purge has hit, or starts one. Its response is stored only if none has hit it by then either.
  return fill(context, transaction, key, found, probe)
}
