import type { Logger } from 'pino'
import { writeTimeout } from '../../stores/contract.ts'
import { AdminServer } from '../admin/admin-server.ts'
import { Cache } from '../cache/cache.ts'
import { within } from '../cache/deadline.ts'
import type { Settings } from '../config/settings.ts'
import { Gateway } from '../proxy/gateway.ts'
import { Server } from '../server/server.ts'
import { SpoolSpace } from '../spool/spool-space.ts'
import { accessLog } from './access-log.ts'
import { connectionsThatFit } from './descriptors.ts'
import { openStores } from './stores.ts'

export interface Instance {
  /** The URL of each listener. */
  readonly addresses: readonly string[]
  readonly adminAddress: string | undefined
  /** Resolves once the writes to the stores that have begun are over. */
  flush(): Promise<void>
  /** Finishes the requests in flight, and leaves nothing running. */
  close(): Promise<void>
}

/** Starts one proxy in this process. `now` is the clock by which responses age. Throws a SetupError. */
export async function startInstance(
  settings: Settings,
  logger: Logger,
  now: () => number = Date.now,
): Promise<Instance> {
  const stores = await openStores(settings, logger, now)
  const { hotSize, timeout } = settings.stores
  const onError = ({ message }: Error): void => logger.error({ error: message }, 'purges cannot be shared')
  const cache = new Cache({ meta: stores.meta, entity: stores.entity, hotSize, timeout, now, onError })
  const space = new SpoolSpace(settings.buffering, (error) =>
    logger.warn({ error: error.message }, 'cannot use temporary files'),
  )
  const gateway = new Gateway(settings, cache, space, accessLog(logger, settings.log.access))
  const maxConnections = Math.min(settings.limits.maxConnections, connectionsThatFit())
  if (maxConnections < settings.limits.maxConnections)
    logger.warn({ maxConnections }, 'the limit on open files lowers limits.maxConnections')
  const server = new Server(gateway, { ...settings.limits, maxConnections })

  const controls = { ready: false, purge: gateway.purge.bind(gateway) }
  const admin =
    settings.admin &&
    new AdminServer(settings.admin, controls, (error) => logger.error({ error: error.stack }, 'admin API failed'))

  const close = async (): Promise<void> => {
    controls.ready = false
    const cut = await server.close()
    if (cut > 0) logger.warn({ connections: cut }, 'shutdownTimeout ran out, and requests were cut off')
    if (admin) await admin.close(timeout)
    // What a slow store has not taken by then is only a miss.
    await within(gateway.close(), writeTimeout(timeout), undefined)
    const lost = await cache.invalidation.close()
    if (lost > 0)
      logger.error({ purges: lost }, 'stopping with purges that the store never got; purge again when it is back')
    await stores.close()
  }
  const addresses: string[] = []
  let adminAddress: string | undefined
  try {
    await cache.invalidation.recover()
    for (const listener of settings.listen) addresses.push(await server.listen(listener))
    if (admin) adminAddress = await admin.listen()
  } catch (error) {
    await close()
    throw error
  }
  controls.ready = true
  const upstream = settings.upstream?.servers.join(' ')
  for (const address of addresses) logger.info({ address, upstream, admin: adminAddress }, 'listening')
  return { addresses, adminAddress, flush: () => cache.flush(), close }
}
