import type { Logger } from 'pino'
import type { Settings } from '../config/settings.ts'
import { Engine } from './engine.ts'
import type { Front } from './front.ts'
import { openStores } from './stores.ts'

/** A whole proxy in one process. */
export interface Instance {
  reload(loaded: { settings: Settings }): void
  /** Resolves once the writes to the stores that have begun are over. */
  flush(): Promise<void>
  /** Finishes the requests in flight, and leaves nothing running. */
  close(): Promise<void>
}

/** Serves what comes in at the front. `now` is the clock by which responses age. Throws a SetupError. */
export async function startInstance(
  settings: Settings,
  front: Front,
  logger: Logger,
  now = Date.now,
): Promise<Instance> {
  const engine = new Engine(settings, await openStores(settings, logger, now), logger, now)
  await engine.invalidation.recover()
  front.open(engine)
  return {
    reload: (loaded) => engine.reload(loaded.settings),
    flush: () => engine.flush(),
    async close() {
      front.stopAccepting()
      await engine.drain()
      await front.close()
      await engine.close()
    },
  }
}
