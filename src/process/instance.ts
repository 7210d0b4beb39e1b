import type { Logger } from 'pino'
import { Cache } from '../cache/cache.ts'
import type { Settings } from '../config/settings.ts'
import { Gateway } from '../proxy/gateway.ts'
import { Server } from '../server/server.ts'
import { SpoolSpace } from '../spool/spool-space.ts'
import { accessLog } from './access-log.ts'
import { openStores } from './stores.ts'

export interface Instance {
  /** The URL of each listener. */
  readonly addresses: readonly string[]
  /** Resolves once the responses that have arrived are in the stores. */
  flush(): Promise<void>
  /** Finishes the requests in flight, and leaves nothing running. */
  close(): Promise<void>
}

const SPOOL_FILES = 1024 ** 3

/** Starts one proxy in this process. `now` is the clock by which responses age. Throws a SetupError. */
export async function startInstance(
  settings: Settings,
  logger: Logger,
  now: () => number = Date.now,
): Promise<Instance> {
  const stores = await openStores(settings, now)
  const { hotSize, timeout } = settings.stores
  const cache = new Cache({ meta: stores.meta, entity: stores.entity, hotSize, timeout, now })
  const space = new SpoolSpace({ maxSize: SPOOL_FILES }, (error) =>
    logger.warn({ error: error.message }, 'cannot use temporary files'),
  )
  const gateway = new Gateway(settings, cache, space, accessLog(logger, settings.log.access))
  const server = new Server(gateway, settings.limits)

  const close = async (): Promise<void> => {
    await server.close()
    await gateway.close()
    await cache.invalidation.close()
    await stores.close()
  }
  const addresses: string[] = []
  try {
    await cache.invalidation.recover()
    for (const listener of settings.listen) addresses.push(await server.listen(listener))
  } catch (error) {
    await close()
    throw error
  }
  const upstream = settings.upstream.servers.join(' ')
  for (const address of addresses) logger.info({ address, upstream }, 'listening')
  return { addresses, flush: () => gateway.flush(), close }
}
