import { isHeapUri, resolveStore } from '../../stores/registry.ts'
import type { Settings } from './settings.ts'

const MB = 1024 * 1024
// The bound that `npm run bench:memory` holds Larder to.
const PER_PROCESS = 120 * MB
const PER_CACHED_BYTE = 1.3
/** Spools may hold 48 MB, and writes that wait for a store up to 32 MB. The margin on large caches covers them too. */
const IN_TRANSIT = 80 * MB
/** The encoders and their threads. */
const TO_COMPRESS = 50 * MB

/** A warning if full caches might not fit the container. Node gives "no limit" as 0, or as a huge number. */
export async function memoryWarnings(settings: Settings, limit = process.constrainedMemory()): Promise<string[]> {
  if (!limit) return []
  const { workers, stores } = settings
  const heap = await heapSize(settings)
  const compressing = [settings, ...settings.routes].some(({ compress }) => compress) ? workers * TO_COMPRESS : 0
  const caching = workers > 1 ? neededFor(heap) + workers * neededFor(stores.hotSize) : neededFor(heap + stores.hotSize)
  const needed = caching + compressing
  if (needed <= limit) return []

  // What fits however it is divided: at worst, one process has it all.
  const left = limit - compressing - (workers > 1 ? workers * neededFor(0) : 0) - PER_PROCESS
  const room = Math.min(left / PER_CACHED_BYTE, left - IN_TRANSIT)
  const hot = workers > 1 ? `${workers} × stores.hotSize` : 'stores.hotSize'
  const sizes = heap > 0 ? `the heap store's maxSize plus ${hot}` : hot
  const remedy =
    room >= MB
      ? `, or keep ${sizes} within ${Math.floor(room / MB)} MB`
      : `: ${workers > 1 ? 'the primary and each worker need' : 'an empty cache needs'} up to ${(neededFor(0) + compressing / workers) / MB} MB`
  const risk = `Larder may grow to ${Math.ceil(needed / MB)} MB, and be killed at its memory limit of ${Math.floor(limit / MB)} MB`
  return [`${risk}. Raise the limit${remedy}`]
}

/** For one process, with caches of this size. */
function neededFor(cached: number): number {
  return PER_PROCESS + Math.max(PER_CACHED_BYTE * cached, cached + IN_TRANSIT)
}

/** The sum of the heap stores' `maxSize`. */
export async function heapSize({ stores, baseDir }: Settings): Promise<number> {
  let size = 0
  for (const uri of new Set([stores.meta, stores.entity])) {
    if (!isHeapUri(uri)) continue
    // An empty heap store costs nothing to open.
    size += (await resolveStore(uri)({ baseDir, timeout: stores.timeout, now: Date.now })).capacity ?? 0
  }
  return size
}
