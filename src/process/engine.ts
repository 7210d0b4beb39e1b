import { randomBytes } from 'node:crypto'
import type { Socket } from 'node:net'
import type { Logger } from 'pino'
import { writeTimeout } from '../../stores/contract.ts'
import { Cache } from '../cache/cache.ts'
import { within } from '../cache/deadline.ts'
import type { Invalidation } from '../cache/invalidation.ts'
import type { Settings } from '../config/settings.ts'
import { Gateway } from '../proxy/gateway.ts'
import type { Purge } from '../proxy/purge.ts'
import { Server } from '../server/server.ts'
import { SpoolSpace } from '../spool/spool-space.ts'
import { accessLog } from './access-log.ts'
import { connectionsThatFit } from './descriptors.ts'
import type { Stores } from './stores.ts'

/** All that serves connections in one process: server, proxy and cache. */
export class Engine {
  readonly #stores: Stores
  readonly #logger: Logger
  readonly #cache: Cache
  readonly #gateway: Gateway
  readonly #server: Server
  readonly #storeTimeout: number

  /** `now` is the clock by which responses age, and `name` is how the instance knows itself in Via. */
  constructor(
    settings: Settings,
    stores: Stores,
    logger: Logger,
    now: () => number,
    name = randomBytes(4).toString('hex'),
  ) {
    const { hotSize, timeout } = settings.stores
    const space = new SpoolSpace(settings.buffering, ({ message }) =>
      logger.warn({ error: message }, 'cannot use temporary files'),
    )
    this.#stores = stores
    this.#logger = logger
    this.#storeTimeout = timeout
    this.#cache = new Cache({ ...stores, hotSize, timeout, now, onError: purgeLogErrors(logger), onShared: () => {} })
    this.#gateway = new Gateway(this.#cache, space, name)
    this.#server = new Server(this.#gateway, settings.limits)
    this.reload(settings)
  }

  get invalidation(): Invalidation {
    return this.#cache.invalidation
  }

  /** Requests that have begun finish under the old settings. */
  reload(settings: Settings): void {
    const maxConnections = Math.min(settings.limits.maxConnections, connectionsThatFit())
    if (maxConnections < settings.limits.maxConnections) {
      this.#logger.warn({ maxConnections }, 'the limit on open files lowers limits.maxConnections')
    }
    this.#gateway.configure(settings, accessLog(this.#logger, settings.log.access))
    this.#server.configure(settings.listen, { ...settings.limits, maxConnections })
  }

  accept(listener: number, socket: Socket): void {
    this.#server.accept(listener, socket)
  }

  isReady(): boolean {
    return !this.#server.draining
  }

  purge(purge: Purge): Promise<boolean> {
    return this.#gateway.purge(purge)
  }

  /** Resolves once the writes to the stores that have begun are over. */
  flush(): Promise<void> {
    return this.#cache.flush()
  }

  /** Finishes the requests in flight. */
  async drain(): Promise<void> {
    const cut = await this.#server.close()
    if (cut > 0) this.#logger.warn({ connections: cut }, 'shutdownTimeout ran out, and requests were cut off')
  }

  /** After `drain`. Leaves nothing running. */
  async close(): Promise<void> {
    // What a slow store has not taken by then is only a miss.
    await within(this.#gateway.close(), writeTimeout(this.#storeTimeout), undefined)
    await closeInvalidation(this.invalidation, this.#logger)
    await this.#stores.close()
  }
}

export function purgeLogErrors(logger: Logger): (error: Error) => void {
  return ({ message }) => logger.error({ error: message }, 'purges cannot be shared')
}

export async function closeInvalidation(invalidation: Invalidation, logger: Logger): Promise<void> {
  const purges = await invalidation.close()
  if (purges > 0) logger.error({ purges }, 'stopping with purges that the store never got; purge again when it is back')
}
