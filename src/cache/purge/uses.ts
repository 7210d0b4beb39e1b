import pLimit from 'p-limit'
import type { EntityStore, MetaStore } from '../../../stores/contract.ts'
import type { Cells } from '../../../stores/fallbacks.ts'
import { detached } from '../../http/text.ts'
import { type CacheKey, keyWithId } from '../policy/key.ts'
import { partKeys } from '../storage/bodies.ts'
import type { Entry } from '../storage/entry.ts'
import { HIT_WORTH } from '../storage/memory/eviction.ts'
import { apartKey, recordKey } from '../storage/records.ts'
import { generationKey } from './generations.ts'
import type { Marks } from './marks.ts'

interface Use extends Pick<Entry, 'selector' | 'tags' | 'groups' | 'fieldText' | 'body'> {
  readonly worthOfOne: number
  worth: number
}

/** When the table is full, a place goes to the next key that is asked for, and so most often to a popular one. */
const MOST_KEYS = 2000
/** Only what is written pushes others out of a store. So after this many fills, so many keys are reported. */
const [FILLS, KEYS_FOR_FILLS] = [32, 16]
/** And for what other instances write, so many in this time. */
const [INTERVAL, KEYS_IN_INTERVAL] = [10_000, 250]
const AT_ONCE = 8
const MOST_PARTS = 64
/** A response's record and generations take this much of a disk. A middling one has four times that in all. */
const OVERHEAD = 16 * 1024

/** Tells the stores which responses are in use. They see no hit in memory, and would evict the most popular pages first. */
export class Uses {
  readonly #meta: MetaStore
  readonly #entity: EntityStore
  readonly #cells: Cells
  readonly #marks: Marks
  readonly #byId = new Map<string, Use>()
  #fills = 0
  #due = 0
  #timer: NodeJS.Timeout | undefined
  #reporting: Promise<void> | undefined

  constructor(meta: MetaStore, entity: EntityStore, cells: Cells, marks: Marks) {
    this.#meta = meta
    this.#entity = entity
    this.#cells = cells
    this.#marks = marks
  }

  note({ id }: CacheKey, entry: Entry): void {
    const known = this.#byId.get(id)
    if (known) known.worth += known.worthOfOne
    if (known || this.#byId.size >= MOST_KEYS) return
    const { selector, tags, groups, fieldText, body, cost } = entry
    const worth = ((1 + cost / HIT_WORTH) * 4 * OVERHEAD) / (body.size + OVERHEAD)
    this.#byId.set(detached(id), { selector, tags, groups, fieldText, body, worthOfOne: worth, worth })
    this.#reportLater()
  }

  /** Call for each response that is written to the stores. */
  stored(): void {
    if (++this.#fills % FILLS === 0) this.#report(KEYS_FOR_FILLS)
  }

  /** Resolves once the reports that have begun are over. */
  async flush(): Promise<void> {
    await this.#reporting
  }

  #reportLater(): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined
      this.#report(KEYS_IN_INTERVAL)
      if (this.#byId.size > 0) this.#reportLater()
    }, INTERVAL).unref()
  }

  #report(count: number): void {
    this.#due = Math.min(this.#due + count, this.#byId.size)
    const drain = async (): Promise<void> => {
      while (this.#due > 0) await this.#send(this.#takeDue())
    }
    this.#reporting ??= drain().finally(() => {
      this.#reporting = undefined
    })
  }

  /** Those that have saved most since they were last reported. */
  #takeDue(): [id: string, use: Use][] {
    const taken = [...this.#byId].sort((a, b) => b[1].worth - a[1].worth).slice(0, this.#due)
    for (const [id] of taken) this.#byId.delete(id)
    this.#due = 0
    return taken
  }

  /** A response is lost with any of its keys, so they all get its worth. The store's guard reports a failure. */
  async #send(uses: readonly [id: string, use: Use][]): Promise<void> {
    const [records, generations, parts] = [new Worths(), new Worths(), new Worths()]
    for (const [id, use] of uses) {
      const [key, worth] = [keyWithId(id), use.worth]
      records.add([recordKey(key), ...(use.selector.length > 0 ? [apartKey(key, use.selector)] : [])], worth)
      generations.add(this.#marks.namesOf(key, use).map(generationKey), worth)
      if (use.body.checksums.length <= MOST_PARTS) parts.add(partKeys(use.body), worth)
    }
    const limit = pLimit(AT_ONCE)
    const tell = (worths: Worths, store: EntityStore, keeper: Pick<Cells, 'keep'> = store): Promise<unknown>[] =>
      Array.from(worths, ([key, worth]) => limit(async () => store.credit?.(key, worth) ?? keeper.keep(key, 0)))
    await Promise.allSettled([
      ...tell(records, this.#meta),
      ...tell(generations, this.#meta, this.#cells),
      ...tell(parts, this.#entity),
    ])
  }
}

class Worths extends Map<string, number> {
  add(keys: readonly string[], worth: number): void {
    for (const key of keys) this.set(key, (this.get(key) ?? 0) + worth)
  }
}
