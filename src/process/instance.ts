import type { Logger } from 'pino'
import type { Settings } from '../config/settings.ts'
import { Buckets } from '../proxy/miss-rate/buckets.ts'
import { Engine } from './engine.ts'
import type { Front } from './front.ts'
import type { Observer } from './reporter.ts'

/** A whole proxy in one process. */
export interface Instance {
  reload(loaded: { settings: Settings }): void
  /** Resolves once the writes to the stores that have begun are over. */
  flush(): Promise<void>
  /** Finishes the requests in flight, and leaves nothing running. */
  close(): Promise<void>
}

/** Serves what comes in at the front. Throws a SetupError. */
export async function startInstance(
  settings: Settings,
  front: Front,
  logger: Logger,
  observer?: Observer,
): Promise<Instance> {
  const { now, ledger } = front
  const buckets = new Buckets(now)
  const engine = await Engine.start(settings, {
    logger,
    now,
    observer,
    takeToken: (draw) => buckets.take(draw),
    deliver: (report) => ledger.enter(report),
  })
  front.open({
    accept: (listener, accepted) => engine.accept(listener, accepted),
    isReady: () => true,
    purge: (purge) => engine.purge(purge),
    investigate: async (request) => [await engine.investigate(request)],
    fetch: (order) => engine.fetch(order),
    measure: async () =>
      ledger.read({ stores: await engine.storeUsage(), workers: [await engine.measure()], primaryMemory: 0 }),
  })
  return {
    reload: (loaded) => engine.reload(loaded.settings),
    flush: () => engine.flush(),
    async close() {
      await front.stopAccepting()
      await engine.drain()
      await front.close()
      await engine.close()
    },
  }
}
