import { randomBytes } from 'node:crypto'
import type { Cache } from '../cache/cache.ts'
import { Fills } from '../cache/fills.ts'
import { urlMark } from '../cache/marks.ts'
import type { Settings, UpstreamSettings } from '../config/settings.ts'
import type { Failure } from '../http/failure.ts'
import type { IncomingRequest, Reply } from '../http/message.ts'
import type { SpoolSpace } from '../spool/spool-space.ts'
import { Upstream } from '../upstream/upstream.ts'
import { AddressList } from './address-list.ts'
import { Delivery } from './delivery.ts'
import { handle } from './flow.ts'
import type { Machinery } from './machinery.ts'
import { type Edge, ProxyRequest } from './proxy-request.ts'
import { type Purge, purge } from './purge.ts'
import { Route } from './route.ts'
import { Router } from './router.ts'
import { type Reporter, Transaction } from './transaction.ts'

/** Puts the parts of the proxy together, and takes requests from the server. */
export class Gateway {
  readonly #machinery: Machinery
  readonly #edge: Edge
  readonly #upstreams = new Map<string, Upstream>()
  readonly #reporter: Reporter

  constructor(settings: Settings, cache: Cache, space: SpoolSpace, reporter: Reporter) {
    this.#edge = { trusted: new AddressList(settings.trustedProxies), name: randomBytes(4).toString('hex') }
    const upstreamFor = (wanted = settings.upstream as UpstreamSettings): Upstream => {
      // Routes that describe the same backend share its connections, its health and its limit.
      const id = JSON.stringify(wanted)
      if (!this.#upstreams.has(id)) this.#upstreams.set(id, new Upstream(wanted, cache.now, reporter.healthChanged))
      return this.#upstreams.get(id) as Upstream
    }
    const router = new Router(
      settings.routes.map((route) => new Route(route, upstreamFor(route.upstream))),
      settings.upstream && new Route({ cache: settings.cache, buffering: settings.buffering }, upstreamFor()),
    )
    this.#reporter = reporter
    const purgers = new AddressList(settings.purge.allow)
    this.#machinery = {
      router,
      cache,
      space,
      fills: new Fills(cache, space),
      delivery: new Delivery(cache, space),
      // The client, not the peer: a trusted load balancer in the same range must not lend its right to everyone.
      mayPurge: ({ client }) => purgers.hasPeer(client),
      marksOfUrl: (url) => Array.from(router.storedTargets(url), (target) => ({ name: urlMark(url.host, target) })),
    }
  }

  handle(incoming: IncomingRequest, reply: Reply): void {
    const transaction = new Transaction(new ProxyRequest(incoming, this.#edge), incoming.peer, reply, this.#reporter)
    try {
      handle(this.#machinery, transaction)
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
    await Promise.all(Array.from(this.#upstreams.values(), (upstream) => upstream.close()))
    await this.#machinery.fills.flush()
  }
}
