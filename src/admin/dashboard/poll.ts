import type { Stats } from '../shapes.ts'
import * as api from './api.ts'

const INTERVAL_MS = 1000
/** A hidden tab still polls, so that its charts are whole when it comes back. */
const HIDDEN_INTERVAL_MS = 10_000

/** Asks for the figures again and again, one request at a time. */
export class Poll {
  readonly #report: (answer: Stats | Error) => void
  #running = false
  #round = 0
  #timer: ReturnType<typeof setTimeout> | undefined

  constructor(report: (answer: Stats | Error) => void) {
    this.#report = report
    document.addEventListener('visibilitychange', () => {
      if (this.#running && !document.hidden) this.start()
    })
  }

  get running(): boolean {
    return this.#running
  }

  /** Asks at once. An answer that is still on its way is dropped. */
  async start(): Promise<void> {
    this.stop()
    this.#running = true
    const round = this.#round
    const answer = await api.stats().catch((error: Error) => error)
    if (round !== this.#round) return
    this.#timer = setTimeout(() => this.start(), document.hidden ? HIDDEN_INTERVAL_MS : INTERVAL_MS)
    this.#report(answer)
  }

  stop(): void {
    this.#running = false
    this.#round++
    clearTimeout(this.#timer)
  }
}
