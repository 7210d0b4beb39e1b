import type { Logger } from 'pino'
import { type EntityStore, isMetaStore, type MetaStore } from '../../stores/contract.ts'
import { resolveStore } from '../../stores/registry.ts'
import { redact } from '../../stores/uri.ts'
import { GuardedStore } from '../cache/guarded-store.ts'
import type { Settings } from '../config/settings.ts'
import { SetupError } from '../config/setup-error.ts'

export interface Stores {
  readonly meta: MetaStore
  readonly entity: EntityStore
  /** Where the processes that share the cache agree on who fetches. Undefined if there is only this one. */
  readonly leases: MetaStore | undefined
  /** Takes the place of `leases` among the workers of one instance, while that is down. */
  readonly standby: MetaStore | undefined
  close(): Promise<void>
}

/** The stores that a worker's primary holds for it. */
export type Held = Partial<Record<'meta' | 'entity' | 'leases', MetaStore | undefined>>

const METHODS = ['read', 'write', 'keep', 'remove', 'close'] as const

/** The same URI for both roles is one store, with one size limit. A store that is down opens all the same. */
export async function openStores(
  settings: Settings,
  logger: Logger,
  now: () => number,
  held: Held = {},
): Promise<Stores> {
  const { stores, baseDir } = settings
  const opened: EntityStore[] = []
  const close = async (): Promise<void> => void (await Promise.allSettled(opened.map((store) => store.close())))

  async function open(role: 'meta' | 'entity'): Promise<MetaStore> {
    const name = redact(stores[role])
    try {
      const store = held[role] ?? (await resolveStore(stores[role])({ baseDir, timeout: stores.timeout, now }))
      const missing = METHODS.find((method) => typeof store?.[method] !== 'function')
      if (missing) throw new Error(`its factory returned no ${missing} method`)
      opened.push(store.inProcess ? store : guard(store as MetaStore, name))
      if (role === 'meta' && !isMetaStore(store))
        throw new Error('without readState and swap, it can only be an entity store')
      return opened.at(-1) as MetaStore
    } catch (error) {
      await close()
      throw new SetupError(`stores.${role}: cannot use "${name}": ${(error as Error).message}`)
    }
  }

  function guard(store: MetaStore, name: string): MetaStore {
    return new GuardedStore(store, stores.timeout, {
      down: (error, shard) =>
        logger.error({ store: name, server: shard || undefined, error: error.message }, 'store is down'),
      up: (shard) => logger.info({ store: name, server: shard || undefined }, 'store is back'),
      refusing: (error) => logger.warn({ store: name, error: error.message }, 'store refuses writes'),
    })
  }

  const meta = await open('meta')
  const entity = stores.entity === stores.meta ? meta : await open('entity')
  const primary = held.leases && guard(held.leases, 'the primary')
  const isShared = !meta.inProcess && !meta.local
  return { meta, entity, leases: isShared ? meta : primary, standby: primary, close }
}
