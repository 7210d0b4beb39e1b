const PARTS = 64
/** Each character costs a hit time, and URLs mostly differ in their length or in this many at their end. */
const TELLING_END = 32

/**
 * The slot of each key. V8 rebuilds a Map in one go when it has grown or many keys have left, which for 250,000 keys
 * stops the process for 0.1 s. So they are spread over many Maps, which are rebuilt at different times.
 */
export class KeyIndex {
  size = 0
  readonly #parts = Array.from({ length: PARTS }, () => new Map<string, number>())

  get(id: string): number | undefined {
    return this.#partFor(id).get(id)
  }

  has(id: string): boolean {
    return this.#partFor(id).has(id)
  }

  /** For a key that it does not have. */
  add(id: string, slot: number): void {
    this.#partFor(id).set(id, slot)
    this.size++
  }

  delete(id: string): void {
    if (this.#partFor(id).delete(id)) this.size--
  }

  #partFor(id: string): Map<string, number> {
    let mix = id.length
    for (let at = Math.max(id.length - TELLING_END, 0); at < id.length; at++) mix = (mix * 7 + id.charCodeAt(at)) | 0
    return this.#parts[mix & (PARTS - 1)] as Map<string, number>
  }
}
