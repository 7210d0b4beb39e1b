import type { EntityStore } from '../../stores/contract.ts'
import { isBuiltInUri, resolveStore } from '../../stores/registry.ts'
import { newToken } from '../cache/storage/token.ts'
import type { Settings } from '../config/settings.ts'
import { within } from '../deadline.ts'

// A custom meta store may keep its data in memory without saying so. The primary's purges would then never reach a
// worker's copy. So the primary leaves a key, and a worker that cannot see it uses the primary's copy.

const PROBE_TTL = 120_000

/** Resolves with the key, unless the store is a built-in one or has failed. */
export async function leaveProbe(store: EntityStore, { stores }: Settings): Promise<string | undefined> {
  if (isBuiltInUri(stores.meta)) return undefined
  const key = `probe-${newToken()}`
  const writing = store.write(key, Buffer.from(key), PROBE_TTL).then(() => key)
  return within(writing, stores.timeout, undefined).catch(() => undefined)
}

/** A store that fails or is late may well be a shared one. */
export async function missesProbe(key: string, { stores, baseDir }: Settings): Promise<boolean> {
  const look = async (): Promise<boolean> => {
    const store = await resolveStore(stores.meta)({ baseDir, timeout: stores.timeout, now: Date.now })
    return (await store.read(key).finally(() => store.close())) === undefined
  }
  return within(look(), stores.timeout, false).catch(() => false)
}
