import { HeapStore } from '../../stores/heap.ts'
import type { Reading } from '../admin/tally/ledger.ts'
import type { OnlyMemory } from '../cache/purge/responses.ts'
import type { Stores } from './stores.ts'

/** The most that dictionaries and No-Vary-Search rules may take of the memory. */
const SIDE_SHARE = 1 / 4

/** Heap stores in the process that serves would hold each response a second time. So the memory tier gets their size. */
export class MergedHeap implements OnlyMemory {
  readonly size: number
  readonly largestBody: number
  /** One small store, for what is no response. */
  readonly meta: HeapStore
  readonly entity: HeapStore

  /** Undefined unless both stores are heap stores of this process. */
  static of({ meta, entity }: Stores, hotSize: number, now: () => number): MergedHeap | undefined {
    return meta instanceof HeapStore && entity instanceof HeapStore
      ? new MergedHeap(meta, entity, hotSize, now)
      : undefined
  }

  private constructor(meta: HeapStore, entity: HeapStore, hotSize: number, now: () => number) {
    // Beside a small entity store, a meta store that was left at its default has never held much.
    this.size = entity.capacity + (meta === entity ? 0 : Math.min(meta.capacity, entity.capacity))
    this.largestBody = entity.capacity / 2
    this.meta = this.entity = new HeapStore(Math.ceil((this.size + hotSize) * SIDE_SHARE), { now })
  }

  readonly reserved = (): number => this.meta.size

  /** Each store's size is that of the tier, up to its own limit. */
  usage(stores: Reading['stores'], used: number): Reading['stores'] {
    return stores.map((store) => ({ ...store, size: Math.min(used, store.capacity ?? 0) }))
  }
}
