/** How many connections each worker may accept in one round. */
export interface Quota {
  readonly round: number
  readonly connections: number
}

/** A worker has used its quota up. */
export interface Spent {
  readonly round: number
  readonly taken: number
  /** Whether it has since found a connection that the others had left waiting. */
  readonly foundWaiting: boolean
}

/** Quotas are sized to last about this many milliseconds, so that the messages cost next to nothing at any rate. */
export const ROUND = 25

/**
 * Spreads connections evenly over workers that accept for themselves. The kernel would give most to whichever wakes first.
 * A round ends when all workers have used their quota, or when those that have not fail to keep up.
 */
export class Quotas<Worker> {
  readonly #grant: (worker: Worker, quota: Quota) => void
  readonly #now: () => number
  /** What each has taken in this round, once it has reported. */
  readonly #taken = new Map<Worker, number | undefined>()
  #quota: Quota = { round: 0, connections: 1 }
  #began: number

  constructor(grant: (worker: Worker, quota: Quota) => void, now: () => number) {
    this.#grant = grant
    this.#now = now
    this.#began = now()
  }

  add(worker: Worker): void {
    this.#taken.set(worker, undefined)
    this.#grant(worker, this.#quota)
  }

  remove(worker: Worker): void {
    if (this.#taken.delete(worker) && this.#areAllSpent) this.#nextRound()
  }

  spent(worker: Worker, { round, taken, foundWaiting }: Spent): void {
    if (round !== this.#quota.round || !this.#taken.has(worker)) return
    this.#taken.set(worker, taken)
    if (foundWaiting || this.#areAllSpent) this.#nextRound()
  }

  get #areAllSpent(): boolean {
    return ![...this.#taken.values()].includes(undefined)
  }

  #nextRound(): void {
    const { round, connections } = this.#quota
    const now = this.#now()
    const most = Math.max(0, ...Array.from(this.#taken.values(), (taken) => taken ?? 0))
    const lasting = Math.floor((most * ROUND) / Math.max(now - this.#began, 1))
    // It at most doubles, so that a sudden burst is still shared out.
    this.#quota = { round: round + 1, connections: Math.max(Math.min(lasting, 2 * connections), 1) }
    this.#began = now
    for (const worker of this.#taken.keys()) {
      this.#taken.set(worker, undefined)
      this.#grant(worker, this.#quota)
    }
  }
}
