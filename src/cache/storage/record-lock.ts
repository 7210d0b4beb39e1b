import type { Cells } from '../../../stores/fallbacks.ts'
import { pause } from '../../deadline.ts'
import type { CacheKey } from '../policy/key.ts'
import { recordKey } from './records.ts'

const HELD = Buffer.from('held')
/** After this long, its holder counts as dead. */
const LOCK_TTL = 5000
const LONGEST_PAUSE = 50

/**
 * Runs `update` while no other process does for this key. It takes a lock because not every store can swap a record
 * atomically. If the lock cannot be had, `update` runs all the same: two at once can lose a variant, but not a purge.
 */
export async function withRecordLock(cells: Cells, key: CacheKey, update: () => Promise<void>): Promise<void> {
  const name = `w-${recordKey(key)}`
  const deadline = performance.now() + LOCK_TTL
  const take = (): Promise<boolean> => cells.swap(name, undefined, HELD, LOCK_TTL).catch(() => true)
  for (let tries = 1; !(await take()) && performance.now() < deadline; tries++)
    await pause(Math.random() * Math.min(2 ** tries, LONGEST_PAUSE))
  await update().finally(() => cells.remove(name).catch(() => {}))
}
