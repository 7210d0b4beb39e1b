import { readFileSync } from 'node:fs'

const TICK_MS = 50
const KEPT_TICKS = 200

function waitedForCpu(pid) {
  try {
    // The second number is the nanoseconds that the process was ready to run, and had no CPU.
    return Number(readFileSync(`/proc/${pid}/schedstat`, 'latin1').split(' ')[1]) / 1e6
  } catch {
    // It has been killed.
    return undefined
  }
}

/**
 * Tells the machine's delays from Larder's. Time is lost while a watched process waits for a CPU, or this one's timer
 * is late; the rest is steady time. The losses are summed, because a request passes through the processes in turn.
 * Every limit in the soak is in steady time, so it holds on a loaded machine and is no wider on a quiet one.
 */
export class Clock {
  /** What each process had waited at the last look. */
  #waits = new Map()
  #lost = 0
  #due = performance.now() + TICK_MS
  #past = [this.now()]
  #timer = setInterval(() => this.#tick(), TICK_MS)

  watch(pid) {
    if (!this.#waits.has(pid)) this.#waits.set(pid, waitedForCpu(pid))
  }

  /** A moment. Clients and backend share this process, so moments are in their true order. */
  now() {
    return { at: performance.now(), lost: this.#lost }
  }

  /** A moment at least this long ago, within the last ten seconds. */
  ago(ms) {
    return this.#past.findLast(({ at }) => at <= performance.now() - ms) ?? this.#past[0]
  }

  /** The kernel counts a wait only at its end, so this always runs up to now. */
  lostSince(moment) {
    this.#look()
    return this.#lost - moment.lost
  }

  steady(from, to = this.now()) {
    return to.at - from.at - this.lostSince(from)
  }

  stop() {
    clearInterval(this.#timer)
  }

  #tick() {
    this.#look()
    this.#due = performance.now() + TICK_MS
    if (this.#past.push(this.now()) > KEPT_TICKS) this.#past.shift()
  }

  #look() {
    const late = Math.max(performance.now() - this.#due, 0)
    this.#due += late
    this.#lost += late
    for (const [pid, before] of this.#waits) {
      const waited = waitedForCpu(pid)
      if (waited === undefined) this.#waits.delete(pid)
      else this.#waits.set(pid, waited)
      this.#lost += waited - before || 0
    }
  }
}
