import { isHeapUri, resolveStore } from '../../stores/registry.ts'
import type { Settings } from './settings.ts'

const MB = 1024 * 1024
// The bound that `npm run bench:memory` holds Larder to.
const PER_PROCESS = 120 * MB
const PER_CACHED_BYTE = 1.5

/** A warning if full caches might not fit the container. Node gives "no limit" as 0, or as a huge number. */
export async function memoryWarnings(settings: Settings, limit = process.constrainedMemory()): Promise<string[]> {
  if (!limit) return []
  const { workers, stores } = settings
  const processes = workers > 1 ? workers + 1 : 1
  const heap = await heapSize(settings)
  const needed = processes * PER_PROCESS + PER_CACHED_BYTE * (heap + workers * stores.hotSize)
  if (needed <= limit) return []

  const room = (limit - processes * PER_PROCESS) / PER_CACHED_BYTE
  const hot = workers > 1 ? `${workers} × stores.hotSize` : 'stores.hotSize'
  const sizes = heap > 0 ? `the heap store's maxSize plus ${hot}` : hot
  const remedy =
    room >= MB
      ? `, or keep ${sizes} within ${Math.floor(room / MB)} MB`
      : `: ${workers > 1 ? 'the primary and each worker need' : 'an empty cache needs'} up to ${PER_PROCESS / MB} MB`
  const risk = `Larder may grow to ${Math.ceil(needed / MB)} MB, and be killed at its memory limit of ${Math.floor(limit / MB)} MB`
  return [`${risk}. Raise the limit${remedy}`]
}

async function heapSize({ stores, baseDir }: Settings): Promise<number> {
  let size = 0
  for (const uri of new Set([stores.meta, stores.entity])) {
    if (!isHeapUri(uri)) continue
    // An empty heap store costs nothing to open.
    size += (await resolveStore(uri)({ baseDir, timeout: stores.timeout, now: Date.now })).capacity ?? 0
  }
  return size
}
