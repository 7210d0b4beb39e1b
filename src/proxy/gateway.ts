import { randomBytes } from 'node:crypto'
import type { Cache } from '../cache/cache.ts'
import { Fills } from '../cache/fills.ts'
import { cacheableTarget } from '../cache/key.ts'
import { urlMark } from '../cache/marks.ts'
import type { Settings } from '../config/settings.ts'
import type { Failure } from '../http/failure.ts'
import type { IncomingRequest, Reply } from '../http/message.ts'
import type { SpoolSpace } from '../spool/spool-space.ts'
import { Upstream } from '../upstream/upstream.ts'
import { AddressList } from './address-list.ts'
import { Delivery } from './delivery.ts'
import { handle } from './flow.ts'
import type { Machinery } from './pass.ts'
import { type Edge, ProxyRequest } from './proxy-request.ts'
import { type Purge, purge } from './purge.ts'
import type { Route } from './route.ts'
import { type Reporter, Transaction } from './transaction.ts'

/** Puts the parts of the proxy together, and takes requests from the server. */
export class Gateway {
  readonly #machinery: Machinery
  readonly #edge: Edge
  readonly #route: Route
  readonly #reporter: Reporter

  constructor(settings: Settings, cache: Cache, space: SpoolSpace, reporter: Reporter) {
    this.#edge = { trusted: new AddressList(settings.trustedProxies), name: randomBytes(4).toString('hex') }
    this.#route = { upstream: new Upstream(settings.upstream, cache.now), cache: settings.cache }
    this.#reporter = reporter
    const purgers = new AddressList(settings.purge.allow)
    this.#machinery = {
      cache,
      space,
      fills: new Fills(cache, space),
      delivery: new Delivery(cache, space),
      // The client, not the peer: a trusted load balancer in the same range must not lend its right to everyone.
      mayPurge: ({ client }) => purgers.hasPeer(client),
      marksOfUrl: ({ host, target }) => [{ name: urlMark(host, cacheableTarget(target, settings.cache)) }],
    }
  }

  handle(incoming: IncomingRequest, reply: Reply): void {
    const transaction = new Transaction(new ProxyRequest(incoming, this.#edge), incoming.peer, reply, this.#reporter)
    try {
      handle(this.#machinery, transaction, this.#route)
    } catch (error) {
      transaction.fail(error)
    }
  }

  refuse(failure: Failure, peer: string, reply: Reply): void {
    new Transaction(undefined, peer, reply, this.#reporter).fail(failure)
  }

  purge(wanted: Purge): Promise<boolean> {
    return purge(this.#machinery, wanted)
  }

  /** Ends the fetches that are left, and waits until what has arrived is stored. */
  async close(): Promise<void> {
    await this.#route.upstream.close()
    await this.#machinery.fills.flush()
  }
}
