/** Failures in a row that eject a server which still accepts connections. */
const STRIKES = 5
const SHORTEST_EJECTION = 1000
const LONGEST_EJECTION = 10_000
const FAILED_CHECKS = 2

/** Whether a server should get requests, from how its requests and its health checks have gone. */
export class Health {
  /** Why it is out of service. */
  trouble: string | undefined
  readonly #now: () => number
  readonly #onChange: (trouble: string | undefined) => void
  #strikes = 0
  #ejection: { until: number; length: number } | undefined
  #failedChecks = 0

  /** `onChange` hears why the server has been taken out, or undefined when it is back. */
  constructor(now: () => number, onChange: (trouble: string | undefined) => void) {
    this.#now = now
    this.#onChange = (trouble) => {
      this.trouble = trouble
      onChange(trouble)
    }
  }

  get available(): boolean {
    return this.#failedChecks < FAILED_CHECKS && (!this.#ejection || this.#ejection.until <= this.#now())
  }

  /** An ejected server gets one trial request each time that its ejection runs out, and the next is longer. */
  chosen(): void {
    if (!this.#ejection || !this.available) return
    const length = Math.min(2 * this.#ejection.length, LONGEST_EJECTION)
    this.#ejection = { until: this.#now() + length, length }
  }

  succeeded(): void {
    this.#strikes = 0
    if (!this.#ejection) return
    this.#ejection = undefined
    if (this.#inService) this.#onChange(undefined)
  }

  failed(trouble: string, connected: boolean): void {
    if (this.#ejection || (connected && ++this.#strikes < STRIKES)) return
    if (this.#inService) this.#onChange(trouble)
    this.#ejection = { until: this.#now() + SHORTEST_EJECTION, length: SHORTEST_EJECTION }
  }

  checked(trouble: string | undefined): void {
    const before = this.#inService
    this.#failedChecks = trouble === undefined ? 0 : this.#failedChecks + 1
    if (before !== this.#inService) this.#onChange(trouble)
  }

  get #inService(): boolean {
    return !this.#ejection && this.#failedChecks < FAILED_CHECKS
  }
}
