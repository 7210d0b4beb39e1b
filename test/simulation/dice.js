/** Seeded randomness (SplitMix32). The soak's source hashes each draw, which is too slow for thousands a seed. */
export class Dice {
  #state

  constructor(seed) {
    this.#state = seed
    // Neighbouring seeds start far apart.
    this.#state = this.below(2 ** 32)
  }

  next() {
    this.#state = (this.#state + 0x9e3779b9) | 0
    let bits = Math.imul(this.#state ^ (this.#state >>> 16), 0x21f0aaad)
    bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97)
    return ((bits ^ (bits >>> 15)) >>> 0) / 2 ** 32
  }

  below(count) {
    return Math.floor(this.next() * count)
  }

  between(least, most) {
    return least + this.next() * (most - least)
  }

  chance(probability) {
    return this.next() < probability
  }

  pick(choices) {
    return choices[this.below(choices.length)]
  }
}
