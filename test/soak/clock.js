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
 * is late; the rest is steady time. Every limit in the soak is in steady time, so it holds on a loaded machine and is
 * no wider on a quiet one.
 */
export class Clock {
  /** Each process, with what it had waited before it was watched. */
  #pids = new Map()
  #waits = new Map()
  #lateness = 0
  #ticked = performance.now()
  #timer = setInterval(() => this.#tick(), TICK_MS)
  #past = [this.now()]

  constructor() {
    this.watch(process.pid)
  }

  watch(pid) {
    if (!this.#pids.has(pid)) this.#pids.set(pid, waitedForCpu(pid))
  }

  /** A moment. Clients and backend share this process, so moments are in their true order. */
  now() {
    return { at: performance.now(), waits: this.#waits }
  }

  /** A moment at least this long ago, within the last ten seconds. */
  ago(ms) {
    return this.#past.findLast(({ at }) => at <= performance.now() - ms) ?? this.#past[0]
  }

  /** What the most delayed process has lost. The kernel counts a wait only at its end, so this always runs up to now. */
  lostSince(moment) {
    this.#read()
    return Math.max(...Array.from(this.#waits, ([pid, waited]) => waited - (moment.waits.get(pid) ?? 0)))
  }

  steady(from, to = this.now()) {
    return to.at - from.at - this.lostSince(from)
  }

  stop() {
    clearInterval(this.#timer)
  }

  #tick() {
    this.#read()
    this.#lateness = this.#waits.get('timer')
    this.#ticked = performance.now()
    if (this.#past.push(this.now()) > KEPT_TICKS) this.#past.shift()
  }

  #read() {
    this.#waits = new Map([['timer', this.#lateness + Math.max(performance.now() - this.#ticked - TICK_MS, 0)]])
    for (const [pid, before] of this.#pids) {
      const waited = waitedForCpu(pid)
      if (waited === undefined) this.#pids.delete(pid)
      else this.#waits.set(pid, waited - before)
    }
  }
}
