// What is known of each key in memory lies in typed arrays, one for each fact, with a slot number for each key. An object
// for each key would take three times the space, and the collector would have to visit them all.

/** Stands for no slot. */
export const NONE = -1

type Column = Float64Array | Float32Array | Int32Array | Uint32Array | Uint16Array | Uint8Array

/** The column itself if it has this slot, or else a longer copy. */
export function reaching<T extends Column>(column: T, slot: number): T {
  if (slot < column.length) return column
  const longer = new (column.constructor as new (length: number) => T)(Math.max(2 * slot, 64))
  longer.set(column)
  return longer
}

/** Slots in the order of their arrival. Any of them can leave. */
export class SlotQueue {
  oldest = NONE
  #newest = NONE
  #older = new Int32Array()
  #newer = new Int32Array()

  add(slot: number): void {
    this.#older = reaching(this.#older, slot)
    this.#newer = reaching(this.#newer, slot)
    this.#link(this.#newest, slot)
    this.#link(slot, NONE)
  }

  delete(slot: number): void {
    this.#link(this.#older[slot] as number, this.#newer[slot] as number)
  }

  #link(older: number, newer: number): void {
    if (older === NONE) this.oldest = newer
    else this.#newer[older] = newer
    if (newer === NONE) this.#newest = older
    else this.#older[newer] = older
  }
}

/** Slots of which one can be drawn at random. */
export class SlotPool {
  size = 0
  #members = new Int32Array()
  #positions = new Int32Array()
  /** A xorshift generator, so that the same traffic always has the same result. */
  #random = 0x2545f491

  add(slot: number): void {
    this.#members = reaching(this.#members, this.size)
    this.#positions = reaching(this.#positions, slot)
    this.#put(slot, this.size++)
  }

  delete(slot: number): void {
    this.#put(this.#members[--this.size] as number, this.#positions[slot] as number)
  }

  has(slot: number): boolean {
    const position = this.#positions[slot] ?? this.size
    return position < this.size && this.#members[position] === slot
  }

  draw(): number {
    this.#random ^= this.#random << 13
    this.#random ^= this.#random >>> 17
    this.#random ^= this.#random << 5
    return this.#members[Math.floor(((this.#random >>> 0) / 2 ** 32) * this.size)] as number
  }

  #put(slot: number, position: number): void {
    this.#members[position] = slot
    this.#positions[slot] = position
  }
}

/** The last so many slots. */
export class Ring {
  readonly #slots: Int32Array
  #next = 0

  constructor(size: number) {
    this.#slots = new Int32Array(size).fill(NONE)
  }

  /** Returns the slot that this one takes the place of, or NONE. */
  push(slot: number): number {
    const oldest = this.#slots[this.#next] as number
    this.#slots[this.#next] = slot
    this.#next = (this.#next + 1) % this.#slots.length
    return oldest
  }
}
