import { keyOf } from '../cache/key.ts'
import { passReason } from '../cache/reuse.ts'
import { Failure } from '../http/failure.ts'
import type { Upstream } from '../upstream/upstream.ts'
import { Lookup, serveHot } from './lookup.ts'
import type { Machinery } from './machinery.ts'
import { pass } from './pass.ts'
import { answerPurge } from './purge.ts'
import type { Transaction } from './transaction.ts'

/** The way of a request, up to the hot tier. A hit there is answered before this returns. */
export function handle(machinery: Machinery, transaction: Transaction): void {
  const { request } = transaction
  if (request.isLooping) throw new Failure('loop')
  if (request.isForProxy) {
    transaction.answer(request.method === 'OPTIONS' ? 204 : 405, '', { outcome: 'local', reason: 'answered-by-proxy' })
    return
  }

  if (request.method === 'PURGE') {
    answerPurge(machinery, transaction).catch((error) => transaction.fail(error))
    return
  }

  const route = machinery.router.match(request)
  if (!route) throw new Failure('no-route')
  request.follow(route, machinery.upstreams.get(route) as Upstream)

  const reason = passReason(request.incoming)
  if (reason || !route.cache) {
    void pass(machinery, transaction, reason === 'method' ? 'method' : 'bypass', reason ?? 'cache-off')
    return
  }

  request.prepareForCache(route.cache)
  const key = keyOf(request)
  if (!serveHot(machinery, transaction, key)) void new Lookup(machinery, transaction, key).run()
}
