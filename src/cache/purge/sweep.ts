import type { MemoryTier } from '../storage/memory/tier.ts'
import type { Dependant, Marks } from './marks.ts'

/** About a millisecond's work. */
const SLOTS_AT_ONCE = 200

/**
 * Checks every entry in memory against the marks before they are forgotten, because without a store nothing else could
 * vouch for it afterwards. It works in the background, unless purges come too fast for that.
 */
export class Sweep implements Dependant {
  checked = 0
  readonly #memory: MemoryTier
  readonly #marks: Marks
  #pass: { readonly tick: number; slot: number } | undefined

  constructor(memory: MemoryTier, marks: Marks) {
    this.#memory = memory
    this.#marks = marks
  }

  prepare(): void {
    if (this.#pass) return
    this.#pass = { tick: this.#marks.tick, slot: 0 }
    const step = (): void => {
      this.#advance(SLOTS_AT_ONCE)
      if (this.#pass) setTimeout(step).unref()
    }
    setTimeout(step).unref()
  }

  catchUp(tick: number): void {
    if (this.checked >= tick) return
    if (!this.#pass || this.#pass.tick < tick) this.#pass = { tick: this.#marks.tick, slot: 0 }
    this.#advance(Number.POSITIVE_INFINITY)
  }

  #advance(slots: number): void {
    const pass = this.#pass
    if (!pass) return
    const end = Math.min(pass.slot + slots, this.#memory.slots)
    while (pass.slot < end) this.#memory.review(pass.slot++)
    if (pass.slot < this.#memory.slots) return
    this.checked = pass.tick
    this.#pass = undefined
  }
}
