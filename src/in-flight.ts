// Collections for work in flight, whose members come and go thousands of times a second.
//
// V8 gives such a Map or Set a new table every few dozen changes. Once one table has reached the old generation, all later
// ones are made there, and each keeps its members alive until a full collection. Young collections then took 25 ms in place
// of 1, and a fifth of a pass's time. A copy starts young again, so these replace themselves with one from time to time.

const FEWEST_DELETIONS = 256

function isDue(deletions: number, size: number): boolean {
  return deletions >= FEWEST_DELETIONS + 4 * size
}

export class InFlightSet<T> implements Iterable<T> {
  #members = new Set<T>()
  #deletions = 0

  get size(): number {
    return this.#members.size
  }

  has(member: T): boolean {
    return this.#members.has(member)
  }

  add(member: T): void {
    this.#members.add(member)
  }

  delete(member: T): void {
    if (!this.#members.delete(member) || !isDue(++this.#deletions, this.size)) return
    this.#members = new Set(this.#members)
    this.#deletions = 0
  }

  /** Goes through the members that it has now. */
  [Symbol.iterator](): Iterator<T> {
    return [...this.#members].values()
  }
}

export class InFlightMap<K, V> {
  #members = new Map<K, V>()
  #deletions = 0

  get size(): number {
    return this.#members.size
  }

  get oldestKey(): K | undefined {
    return this.#members.keys().next().value
  }

  keys(): K[] {
    return [...this.#members.keys()]
  }

  values(): V[] {
    return [...this.#members.values()]
  }

  has(key: K): boolean {
    return this.#members.has(key)
  }

  get(key: K): V | undefined {
    return this.#members.get(key)
  }

  set(key: K, value: V): void {
    this.#members.set(key, value)
  }

  delete(key: K): void {
    if (!this.#members.delete(key) || !isDue(++this.#deletions, this.size)) return
    this.#members = new Map(this.#members)
    this.#deletions = 0
  }
}
