import { type EntityStore, isMetaStore, type MetaStore } from '../../stores/contract.ts'
import { resolveStore } from '../../stores/registry.ts'
import { redact } from '../../stores/uri.ts'
import type { Settings } from '../config/settings.ts'
import { SetupError } from '../config/setup-error.ts'

export interface Stores {
  readonly meta: MetaStore
  readonly entity: EntityStore
  close(): Promise<void>
}

/** The same URI for both roles is one store, with one size limit. */
export async function openStores({ stores, baseDir }: Settings, now: () => number): Promise<Stores> {
  const context = { baseDir, timeout: stores.timeout, now }
  const meta = await resolveStore(stores.meta)(context)
  if (!isMetaStore(meta)) throw new SetupError(`stores.meta: "${redact(stores.meta)}" can only be an entity store`)
  const entity = stores.entity === stores.meta ? meta : await resolveStore(stores.entity)(context)
  return {
    meta,
    entity,
    async close() {
      await Promise.all([...new Set([meta, entity])].map((store) => store.close()))
    },
  }
}
