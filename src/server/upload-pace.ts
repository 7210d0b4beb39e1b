/** Bytes a second. Well below any real link, and well above what keeps a connection open for nothing. */
const SLOWEST_RATE = 256

/**
 * Decides when a request body is too slow. A sender starts with `timeout` in hand, spends it by waiting and earns it
 * back by sending. So a silent sender runs out after `timeout`, and a trickling one little later.
 */
export class UploadPace {
  readonly #timeout: number
  /** Undefined while the wait is not the sender's fault. */
  #deadline: number | undefined

  constructor(timeout: number) {
    this.#timeout = timeout
  }

  resume(): void {
    this.#deadline ??= performance.now() + this.#timeout
  }

  pause(): void {
    this.#deadline = undefined
  }

  received(bytes: number): void {
    if (this.#deadline === undefined) return
    this.#deadline = Math.min(this.#deadline + (bytes * 1000) / SLOWEST_RATE, performance.now() + this.#timeout)
  }

  isOverdue(now: number): boolean {
    return this.#deadline !== undefined && now >= this.#deadline
  }
}
