/** What is remembered of a key that has left memory. */
export interface Ghost {
  readonly score: number
  readonly worth: number
  /** 0 if it was of no further use when it left. */
  readonly size: number
  /** When it would have turned stale, in seconds since the epoch. */
  readonly expires: number
  /** The tick at which it was last known to be valid. */
  readonly tick: number
}

const [HASH, EXPIRES, TICK, SIZE, SCORE, WORTH, WORDS] = [0, 1, 2, 3, 4, 5, 6]
const WAYS = 4
const PER_KEY = 3
const [FEWEST, MOST] = [64, 2 ** 20]
/** Grades of worth, over the whole range of a 32-bit float. */
const [GRADES_PER_DOUBLING, LEAST_EXPONENT, GRADES] = [4, -150, 4 * 280]

/** The keys that have lately left memory, by their hashes. When there is no room, the least asked for is forgotten. */
export class Ghosts {
  #words = new Uint32Array()
  #floats = new Float32Array()
  readonly #bytesByGrade = new Float64Array(GRADES)

  /** The memory that the table takes, or will once keys leave. Were it charged only then, thousands would have to go at once. */
  sizeFor(keys: number): number {
    return keys === 0 ? 0 : Math.max(this.#words.byteLength, roomFor(keys) * WORDS * 4)
  }

  /** `keys` is the number in memory, by which the table grows. */
  add(hash: number, ghost: Ghost, keys: number): void {
    if (this.#words.length / WORDS < 0.7 * roomFor(keys)) this.#rebuild(roomFor(keys))
    this.#put(hash, ghost)
  }

  get(hash: number): Ghost | undefined {
    const at = this.#find(hash)
    return at === undefined ? undefined : read(this.#words, this.#floats, at)
  }

  delete(hash: number): void {
    const at = this.#find(hash)
    if (at === undefined) return
    this.#count(at, -1)
    this.#words.fill(0, at, at + WORDS)
  }

  /** The size of all that are worth more than this one. */
  bytesAbove({ worth }: Ghost): number {
    const grade = gradeOf(worth)
    const equals = this.#bytesByGrade[grade] as number
    return this.#bytesByGrade.subarray(grade + 1).reduce((sum, bytes) => sum + bytes, equals / 2)
  }

  /** Multiplies all scores. The table shrinks too, if it is far too large for so many keys. */
  scale(factor: number, keys: number): void {
    const floats = this.#floats
    this.#bytesByGrade.fill(0)
    for (let at = 0; at < floats.length; at += WORDS) {
      floats[at + SCORE] = (floats[at + SCORE] as number) * factor
      floats[at + WORTH] = (floats[at + WORTH] as number) * factor
      if (this.#words[at + SIZE] !== 0) this.#count(at, 1)
    }
    if (roomFor(2 * keys) < floats.length / WORDS) this.#rebuild(roomFor(2 * keys))
  }

  #rebuild(room: number): void {
    const [words, floats] = [this.#words, this.#floats]
    this.#words = new Uint32Array(Math.ceil(room / WAYS) * WAYS * WORDS)
    this.#floats = new Float32Array(this.#words.buffer)
    this.#bytesByGrade.fill(0)
    for (let at = 0; at < words.length; at += WORDS)
      if (floats[at + SCORE] !== 0) this.#put(words[at + HASH] as number, read(words, floats, at))
  }

  #put(hash: number, { score, worth, size, expires, tick }: Ghost): void {
    const [words, floats, first] = [this.#words, this.#floats, this.#firstFor(hash)]
    let at = first
    for (let other = first + WORDS; other < first + WAYS * WORDS; other += WORDS)
      if ((floats[other + SCORE] as number) <= (floats[at + SCORE] as number)) at = other
    this.#count(at, -1)
    // The newest comes first, so that of equals the oldest is forgotten.
    words.copyWithin(first + WORDS, first, at)
    at = first
    words[at + HASH] = hash
    words[at + EXPIRES] = Math.min(Math.max(expires, 0), 2 ** 32 - 1)
    words[at + TICK] = tick
    words[at + SIZE] = size
    floats[at + SCORE] = score
    floats[at + WORTH] = worth
    this.#count(at, 1)
  }

  #count(at: number, sign: 1 | -1): void {
    const grade = gradeOf(this.#floats[at + WORTH] as number)
    this.#bytesByGrade[grade] = (this.#bytesByGrade[grade] as number) + sign * (this.#words[at + SIZE] as number)
  }

  #find(hash: number): number | undefined {
    const first = this.#firstFor(hash)
    for (let at = first; at < first + WAYS * WORDS; at += WORDS) if (this.#words[at + HASH] === hash) return at
    return undefined
  }

  #firstFor(hash: number): number {
    return Math.floor((hash / 2 ** 32) * (this.#words.length / WORDS / WAYS)) * WAYS * WORDS
  }
}

function read(words: Uint32Array, floats: Float32Array, at: number): Ghost {
  return {
    score: floats[at + SCORE] as number,
    worth: floats[at + WORTH] as number,
    size: words[at + SIZE] as number,
    expires: words[at + EXPIRES] as number,
    tick: words[at + TICK] as number,
  }
}

function roomFor(keys: number): number {
  return Math.min(Math.max(keys * PER_KEY, FEWEST), MOST)
}

function gradeOf(worth: number): number {
  return Math.min(Math.max(Math.floor((Math.log2(worth) - LEAST_EXPONENT) * GRADES_PER_DOUBLING), 0), GRADES - 1)
}
