import type { Logger } from 'pino'
import { type EntityStore, isMetaStore, type MetaStore, type StoreUsage } from '../../stores/contract.ts'
import { resolveStore } from '../../stores/registry.ts'
import { redact } from '../../stores/uri.ts'
import type { Reading, StoreState } from '../admin/tally/ledger.ts'
import type { Tally } from '../admin/tally/tally.ts'
import { GuardedStore } from '../cache/storage/guarded-store.ts'
import type { Settings } from '../config/settings.ts'
import { SetupError } from '../config/setup-error.ts'
import type { HeldStore } from './protocol.ts'

export interface Stores {
  readonly meta: MetaStore
  readonly entity: EntityStore
  /** With workers: their primary's own store. */
  readonly primary: MetaStore | undefined
  states(): StoreState[]
  /** The states, with what each store says of its size. */
  usage(): Promise<Reading['stores']>
  close(): Promise<void>
}

/** The stores that a worker's primary holds for it. */
export type Held = Partial<Record<HeldStore, MetaStore | undefined>>

const METHODS = ['read', 'write', 'keep', 'remove', 'close'] as const

/** The same URI for both roles is one store, with one size limit. A store that is down opens all the same. */
export async function openStores(
  settings: Settings,
  logger: Logger,
  now: () => number,
  tally: Tally | undefined,
  held: Held = {},
): Promise<Stores> {
  const { stores, baseDir } = settings
  const isOne = stores.entity === stores.meta
  const opened: EntityStore[] = []
  const close = async (): Promise<void> => void (await Promise.allSettled(opened.map((store) => store.close())))

  async function open(role: 'meta' | 'entity'): Promise<MetaStore> {
    const name = redact(stores[role])
    const warnings = new Set<string>()
    const warn = (warning: string): void => {
      if (!warnings.has(warning)) logger.warn({ store: name, warning }, 'store needs attention')
      warnings.add(warning)
    }
    try {
      const store = held[role] ?? (await resolveStore(stores[role])({ baseDir, timeout: stores.timeout, now, warn }))
      const missing = METHODS.find((method) => typeof store?.[method] !== 'function')
      if (missing) throw new Error(`its factory returned no ${missing} method`)
      opened.push(store.inProcess ? store : guard(store as MetaStore, name, isOne ? 'both' : role))
      if (role === 'meta' && !isMetaStore(store))
        throw new Error('without readState and swap, it can only be an entity store')
      return opened.at(-1) as MetaStore
    } catch (error) {
      await close()
      throw new SetupError(`stores.${role}: cannot use "${name}": ${(error as Error).message}`)
    }
  }

  function guard(store: MetaStore, name: string, role?: StoreState['role']): MetaStore {
    return new GuardedStore(store, stores.timeout, {
      called: (milliseconds, failed) => role && tally?.storeCall(role, milliseconds, failed),
      down: (error, shard) =>
        logger.error({ store: name, server: shard || undefined, error: error.message }, 'store is down'),
      stillDown: (error, shard) =>
        logger.error({ store: name, server: shard || undefined, error: error.message }, 'store is still down'),
      up: (shard) => logger.info({ store: name, server: shard || undefined }, 'store is back'),
      refusing: (error) => logger.warn({ store: name, error: error.message }, 'store refuses writes'),
    })
  }

  const meta = await open('meta')
  const entity = isOne ? meta : await open('entity')
  const primary = held.own && guard(held.own, 'the primary')
  const roles = isOne ? (['both'] as const) : (['meta', 'entity'] as const)
  const storeFor = (role: StoreState['role']): EntityStore => (role === 'entity' ? entity : meta)
  const states = (): StoreState[] =>
    roles.map((role) => {
      const store = storeFor(role)
      const trouble = store instanceof GuardedStore ? store.trouble : undefined
      return { role, uri: redact(role === 'entity' ? stores.entity : stores.meta), trouble }
    })
  const usage: Stores['usage'] = () =>
    Promise.all(states().map(async (state) => ({ ...state, ...(await usageOf(storeFor(state.role))) })))
  return { meta, entity, primary, states, usage, close }
}

async function usageOf(store: EntityStore): Promise<StoreUsage | undefined> {
  try {
    const { size = Number.NaN, capacity } = (await store.usage?.()) ?? {}
    return Number.isFinite(size) ? { size, capacity } : undefined
  } catch {
    return undefined
  }
}
