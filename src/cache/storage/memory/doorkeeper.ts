import { crc32 } from 'node:zlib'

/** It remembers about as many keys as memory holds, if each has this many bytes. */
const BYTES_PER_KEY = 2048
const [FEWEST, MOST] = [256, 2 ** 18]

/** Tells whether a key has lately been seen before, as in TinyLFU (Einziger and others, 2017). It may forget any of them. */
export class Doorkeeper {
  readonly #hashes: Uint32Array

  constructor(capacity: number) {
    this.#hashes = new Uint32Array(Math.min(Math.max(Math.floor(capacity / BYTES_PER_KEY), FEWEST), MOST))
  }

  hasSeen(id: string): boolean {
    const hash = crc32(id)
    const place = hash % this.#hashes.length
    const isKnown = this.#hashes[place] === hash
    this.#hashes[place] = hash
    return isKnown
  }
}
