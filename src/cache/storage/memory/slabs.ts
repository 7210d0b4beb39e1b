import { reaching } from './columns.ts'

export const LARGEST_RECORD = 4096
const STEP = 16
/** Each record starts with its slot, so that it can be moved. */
const SLOT_SIZE = 4
const PAGE_OVERHEAD = 400
const LARGEST_PAGE = 64 * 1024

/** The records of one size, without gaps. */
interface Slab {
  readonly size: number
  readonly perPage: number
  readonly pages: Buffer[]
  count: number
}

/**
 * One small record for each slot, many to a buffer and outside the collector's heap. A gap is closed at once with the last
 * record of its size, so there is no fragmentation, and nobody may keep a view of a page.
 */
export class Slabs {
  readonly #slabs: Slab[]
  /** Each slot's slab, or 0. */
  #kinds = new Uint16Array()
  #indexes = new Uint32Array()

  /** Each size has one page that is not full, so a small memory gets small pages. */
  constructor(capacity: number) {
    const pageSize = Math.min(capacity / 4096, LARGEST_PAGE)
    this.#slabs = Array.from({ length: kindOf(LARGEST_RECORD) + 1 }, (_, kind) => {
      const size = kind * STEP
      return { size, perPage: Math.ceil(pageSize / size), pages: [], count: 0 }
    })
  }

  /** Makes room for a slot that has no record. Returns the memory that this takes. */
  add(slot: number, length: number): number {
    const kind = kindOf(length)
    const slab = this.#slabs[kind] as Slab
    if (slab.count === slab.pages.length * slab.perPage)
      slab.pages.push(Buffer.allocUnsafeSlow(slab.size * slab.perPage))
    this.#kinds = reaching(this.#kinds, slot)
    this.#indexes = reaching(this.#indexes, slot)
    this.#kinds[slot] = kind
    this.#indexes[slot] = slab.count++
    this.pageOf(slot).writeUInt32LE(slot, this.startOf(slot) - SLOT_SIZE)
    return slab.size + Math.ceil(PAGE_OVERHEAD / slab.perPage)
  }

  pageOf(slot: number): Buffer {
    const { pages, perPage } = this.#slabOf(slot)
    return pages[Math.floor((this.#indexes[slot] as number) / perPage)] as Buffer
  }

  startOf(slot: number): number {
    const { size, perPage } = this.#slabOf(slot)
    return ((this.#indexes[slot] as number) % perPage) * size + SLOT_SIZE
  }

  /** Does nothing if the slot has no record. */
  delete(slot: number): void {
    if (!this.#kinds[slot]) return
    const slab = this.#slabOf(slot)
    const lastPage = slab.pages.at(-1) as Buffer
    const lastStart = (--slab.count % slab.perPage) * slab.size
    this.#indexes[lastPage.readUInt32LE(lastStart)] = this.#indexes[slot] as number
    lastPage.copy(this.pageOf(slot), this.startOf(slot) - SLOT_SIZE, lastStart, lastStart + slab.size)
    if (lastStart === 0) slab.pages.pop()
    this.#kinds[slot] = 0
  }

  #slabOf(slot: number): Slab {
    return this.#slabs[this.#kinds[slot] as number] as Slab
  }
}

function kindOf(length: number): number {
  return Math.ceil((length + SLOT_SIZE) / STEP)
}
