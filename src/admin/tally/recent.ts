import { type Cost, Costliest } from './costliest.ts'

const PERIOD = 15 * 60_000

/** The costs of this period and the one before, so that what has been mended drops out. */
export class Recent {
  readonly #now: () => number
  #began: number
  #both = [new Costliest(), new Costliest()] as const

  constructor(now: () => number) {
    this.#now = now
    this.#began = now()
  }

  add(costs: readonly Cost[]): void {
    const [current] = this.#periods
    for (const { name, requests, milliseconds } of costs) current.add(name, requests, milliseconds)
  }

  /** A name may be there twice. */
  list(): Cost[] {
    return this.#periods.flatMap((period) => period.list())
  }

  get #periods(): readonly [current: Costliest, before: Costliest] {
    const passed = Math.floor((this.#now() - this.#began) / PERIOD)
    if (passed > 0) this.#both = [new Costliest(), passed === 1 ? this.#both[0] : new Costliest()]
    this.#began += passed * PERIOD
    return this.#both
  }
}
