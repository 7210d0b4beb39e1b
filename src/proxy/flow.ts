import { keyOf } from '../cache/policy/key.ts'
import { forbidsFetching, forbidsStoring, passReason } from '../cache/policy/reuse.ts'
import { Failure } from '../http/failure.ts'
import { type Context, routeOf } from './context.ts'
import { Lookup, serveHot } from './lookup.ts'
import { pass } from './pass.ts'
import { answerPurge } from './purge/answer.ts'
import type { Transaction } from './transaction.ts'

// The way of a request, from top to bottom. A step that returns true has answered the client.

/** Up to the hot tier. A hit there is answered before this returns, and makes no promise. */
export function handle(context: Context, transaction: Transaction): unknown {
  const { request } = transaction
  if (request.isLooping) throw new Failure('loop')
  if (request.isForProxy) {
    const status = request.method === 'OPTIONS' ? 204 : 405
    return transaction.answer(status, '', { outcome: 'local', reason: 'answered-by-proxy' })
  }
  if (context.purgeRules.isPurge(request))
    return answerPurge(context, transaction).catch((error) => transaction.fail(error))

  const route = routeOf(context, request)
  if (!route) throw new Failure('no-route')
  if (route.answers) return transaction.sendOwn(route.answerFor(request), { outcome: 'local', reason: route.answers })
  const reason = passReason(request.incoming)
  if (reason === 'method') return pass(context, transaction, 'method', reason)
  if (reason || !route.cache) return pass(context, transaction, 'bypass', reason ?? 'cache-off')

  const exclusion = request.prepareForCache(route.cache)
  if (exclusion) return pass(context, transaction, 'bypass', exclusion)
  const key = keyOf(request)
  return serveHot(context, transaction, key) || lookUp(new Lookup(context, transaction, key), transaction)
}

/** Beyond the hot tier. A request whose wait for another's fetch brings it nothing goes round again. */
async function lookUp(lookup: Lookup, { request, reply }: Transaction): Promise<void> {
  try {
    while (!reply.closed) {
      lookup.beginRound()
      if (lookup.mayBeStored && (await lookup.serveStored())) return
      if (forbidsFetching(request)) throw new Failure('only-if-cached')
      if (forbidsStoring(request)) return await lookup.pass('request-no-store')
      if (lookup.uncacheable) return await lookup.fetchAsAsked(lookup.uncacheable)

      const fill = lookup.fillToJoin()
      // A fill may have finished while the store was being read.
      if (!fill && lookup.serveHot()) return
      if (await (fill ? lookup.follow(fill) : lookup.fetch())) return
    }
  } catch (error) {
    lookup.fail(error)
  }
}
