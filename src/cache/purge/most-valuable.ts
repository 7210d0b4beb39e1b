import { pause } from '../../deadline.ts'
import type { CacheKey } from '../policy/key.ts'
import { isUrlName, urlName } from '../policy/names.ts'
import { commonSpelling } from '../policy/spellings.ts'
import type { Entry } from '../storage/entry.ts'
import type { MemoryTier } from '../storage/memory/tier.ts'
import type { Marks } from './marks.ts'

/** A response that a purge has named. */
export interface Named {
  readonly key: CacheKey
  readonly entry: Entry
}

export interface Search {
  readonly names: ReadonlySet<string>
  readonly count: number
  wanted(key: CacheKey, entry: Entry): boolean
}

/** After a few milliseconds' work, the search rests three times as long. */
const [SLOTS_AT_ONCE, REST] = [1000, 3]

/** Goes through the whole memory tier, because nothing leads from a name to its responses. Best first. */
export async function mostValuable(
  memory: MemoryTier,
  marks: Marks,
  { names, count, wanted }: Search,
): Promise<Named[]> {
  const onlyUrls = [...names].every(isUrlName)
  const namedAt = (slot: number, key: CacheKey): Entry[] => {
    if (onlyUrls && !names.has(urlName(key.host, commonSpelling(key.target)))) return []
    const isNamed = (entry: Entry): boolean => marks.namesOf(key, entry).some((name) => names.has(name))
    return memory.entriesAt(slot).filter((entry) => isNamed(entry) && wanted(key, entry))
  }

  let best: (Named & { readonly slot: number })[] = []
  for (let first = 0; first < memory.slots; first += SLOTS_AT_ONCE) {
    const began = performance.now()
    // Worth is known only by comparison, so it is read anew after each pause.
    const worthOf = ({ slot, key }: (typeof best)[number]): number =>
      memory.keyAt(slot)?.id === key.id ? memory.worthAt(slot) : 0
    const last = best[count - 1]
    const bar = last ? worthOf(last) : 0
    for (let slot = first; slot < Math.min(first + SLOTS_AT_ONCE, memory.slots); slot++) {
      const key = memory.worthAt(slot) > bar ? memory.keyAt(slot) : undefined
      if (key) best.push(...namedAt(slot, key).map((entry) => ({ key, entry, slot })))
    }
    const ranked = best.map((named) => ({ named, worth: worthOf(named) })).sort((a, b) => b.worth - a.worth)
    best = ranked.slice(0, count).map(({ named }) => named)
    if (first + SLOTS_AT_ONCE < memory.slots) await pause(REST * (performance.now() - began), false)
  }
  return best
}
