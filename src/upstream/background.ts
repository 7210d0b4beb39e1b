import type { Gate } from './gate.ts'

/** Of `maxConcurrent`. */
const SHARE = 1 / 8
/** A backend counts as failing after this many failures in a row, for this long after the last. */
const [STRIKES, FAILING_FOR] = [3, 5000]

/** Lets through the fetches that no client needs yet: only a few, only while no client waits, and none to a failing backend. */
export class Background {
  readonly #gate: Gate
  readonly #places: number
  readonly #now: () => number
  readonly #isInService: () => boolean
  #running = 0
  #strikes = 0
  #failingUntil = 0

  constructor(gate: Gate, places: number, now: () => number, isInService: () => boolean) {
    this.#gate = gate
    this.#places = places
    this.#now = now
    this.#isInService = isInService
  }

  /** Unless there is only one place, the last is left for a client. Work that has begun may have yet to take its place. */
  get hasRoom(): boolean {
    const isFailing = this.#now() < this.#failingUntil || !this.#isInService()
    return (
      !isFailing && this.#running < this.#places * SHARE && this.#gate.free - this.#running >= Math.min(this.#places, 2)
    )
  }

  /** Call only if it `hasRoom`. */
  async run(work: () => Promise<void>): Promise<void> {
    this.#running++
    await work().finally(() => this.#running--)
  }

  /** Hears how each request to the backend has ended, whoever sent it. */
  observe(failed: boolean): void {
    this.#strikes = failed ? this.#strikes + 1 : 0
    this.#failingUntil = this.#strikes >= STRIKES ? this.#now() + FAILING_FOR : 0
  }
}
