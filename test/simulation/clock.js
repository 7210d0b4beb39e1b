import crypto from 'node:crypto'
import { syncBuiltinESMExports } from 'node:module'

const EPOCH = Date.UTC(2030, 0, 1)
/** Runs what belongs to no simulated process: the store, the origin and the script. */
export const OUTSIDE = { name: '', skew: 0, dead: false }

export const real = { setImmediate, now: performance.now.bind(performance) }

class Timer {
  cleared = false

  constructor(clock, process, delay, run, repeats) {
    this.clock = clock
    this.process = process
    this.delay = delay
    this.run = run
    this.repeats = repeats
    /** The one place in the queue that counts. `refresh` only moves `due`, because the store guard calls it so often. */
    this.slot = undefined
    this.due = 0
  }

  refresh() {
    this.due = this.clock.now + this.delay
    if (!this.slot) this.clock.enqueue(this)
    return this
  }

  unref() {
    return this
  }
}

/**
 * Virtual time. Each step runs one timer and all the promises that it settles. Processes reach each other only through
 * timers, so all of a step belongs to one process: it sees that one's wall clock, and is left out once that has died.
 */
export class Clock {
  now = 0
  process = OUTSIDE
  /** A binary heap, by time and then by age. */
  #queue = []
  #slots = 0

  /** Takes the place of this Node process's timers, clocks and randomness. */
  install(random) {
    const start =
      (least, repeats) =>
      (run, delay, ...args) =>
        new Timer(this, this.process, Math.max(delay || 0, least), () => run(...args), repeats).refresh()
    const soon = start(0, false)
    const clear = (timer) => {
      if (timer) timer.cleared = true
    }
    Object.assign(globalThis, {
      setTimeout: start(1, false),
      setInterval: start(1, true),
      setImmediate: (run, ...args) => soon(run, 0, ...args),
      clearTimeout: clear,
      clearInterval: clear,
      clearImmediate: clear,
    })
    performance.now = () => this.now
    Date.now = () => EPOCH + Math.floor(this.now) + this.process.skew
    Math.random = () => random.next()
    const digits = () => (0x1000000 + random.below(0x1000000)).toString(16).slice(1)
    crypto.randomUUID = () => `00000000-0000-4000-8000-${digits()}${digits()}`
    syncBuiltinESMExports()
  }

  after(delay, process, run) {
    return this.at(this.now + delay, process, run)
  }

  /** Timers for the same time run in the order in which they were set. */
  at(time, process, run) {
    const timer = new Timer(this, process, 0, run, false)
    timer.due = time
    this.enqueue(timer)
    return timer
  }

  /** Takes steps until `isOver`, which is asked after each. */
  run(isOver) {
    return new Promise((resolve, reject) => {
      const step = () => {
        try {
          if (isOver() || !this.#fire()) return resolve()
          settled.then(afterPromises)
        } catch (error) {
          reject(error)
        }
      }
      const settled = Promise.resolve()
      // A tick that a promise asks for comes once no promise is left to run.
      const afterPromises = () => process.nextTick(step)
      settled.then(afterPromises)
    })
  }

  enqueue(timer) {
    const queue = this.#queue
    const slot = { time: timer.due, age: this.#slots++, timer }
    timer.slot = slot
    let index = queue.length
    for (; index > 0 && isBefore(slot, queue[(index - 1) >> 1]); index = (index - 1) >> 1)
      queue[index] = queue[(index - 1) >> 1]
    queue[index] = slot
  }

  #fire() {
    while (this.#queue.length > 0) {
      const { time, timer } = this.#dequeue()
      timer.slot = undefined
      if (timer.cleared || timer.process.dead) continue
      if (timer.due > time) {
        this.enqueue(timer)
        continue
      }
      this.now = time
      this.process = timer.process
      if (timer.repeats) timer.refresh()
      timer.run()
      return true
    }
    return false
  }

  #dequeue() {
    const queue = this.#queue
    const [first, last] = [queue[0], queue.pop()]
    let index = 0
    for (let child = 1; child < queue.length; child = 2 * index + 1) {
      if (child + 1 < queue.length && isBefore(queue[child + 1], queue[child])) child++
      if (!isBefore(queue[child], last)) break
      queue[index] = queue[child]
      index = child
    }
    if (queue.length > 0) queue[index] = last
    return first
  }
}

function isBefore(a, b) {
  return a.time < b.time || (a.time === b.time && a.age < b.age)
}
