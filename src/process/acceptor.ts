import { adoptListener, type Handle, setAccepting } from '../server/raw-socket.ts'
import type { Accepted } from '../server/transport.ts'
import { type Quota, ROUND, type Spent } from './quotas.ts'

/** The pauses between looks for connections that the other workers leave waiting, in milliseconds. */
const [SHORTEST_PAUSE, LONGEST_PAUSE] = [4, 64]

/**
 * A worker's side of the shared listeners. It accepts its quota of each round. After that it takes only what it finds
 * waiting, so a worker or a primary that is busy or frozen holds nobody up.
 */
export class Acceptor {
  readonly #listeners: Handle[] = []
  readonly #onAccepted: (listener: number, accepted: Accepted) => void
  readonly #report: (spent: Spent) => void
  #quota: Quota = { round: -1, connections: 0 }
  #began = 0
  #taken = 0
  #phase: 'accepting' | 'spent' | 'helping' = 'helping'
  #cancelLook = (): void => {}

  constructor(onAccepted: (listener: number, accepted: Accepted) => void, report: (spent: Spent) => void) {
    this.#onAccepted = onAccepted
    this.#report = report
  }

  add(index: number, listener: Handle, backlog: number): void {
    this.#listeners.push(listener)
    adoptListener(listener, backlog, (accepted) => {
      this.#onAccepted(index, accepted)
      this.#count()
    })
  }

  grant(quota: Quota): void {
    this.#cancelLook()
    this.#quota = quota
    this.#began = performance.now()
    this.#taken = 0
    this.#phase = 'accepting'
    this.#setAccepting(true)
  }

  close(): void {
    this.#cancelLook()
    for (const listener of this.#listeners.splice(0)) listener.close()
  }

  #count(): void {
    const { round, connections } = this.#quota
    const taken = ++this.#taken
    if (this.#phase === 'spent') {
      this.#phase = 'helping'
      this.#report({ round, taken, foundWaiting: true })
    }
    // A large quota from a busy time must not last into a quiet one.
    if (this.#phase !== 'accepting' || (taken < connections && performance.now() - this.#began < 4 * ROUND)) return
    this.#phase = 'spent'
    this.#report({ round, taken, foundWaiting: false })
    this.#pause(SHORTEST_PAUSE)
  }

  #pause(milliseconds: number): void {
    this.#setAccepting(false)
    const timer = setTimeout(() => this.#look(Math.min(2 * milliseconds, LONGEST_PAUSE)), milliseconds)
    this.#cancelLook = () => clearTimeout(timer)
  }

  /** Accepts for one round of the event loop, and for another as long as that finds a connection. */
  #look(nextPause: number): void {
    const before = this.#taken
    this.#setAccepting(true)
    const after = setImmediate(() => (this.#taken > before ? this.#look(SHORTEST_PAUSE) : this.#pause(nextPause)))
    this.#cancelLook = () => clearImmediate(after)
  }

  #setAccepting(on: boolean): void {
    for (const listener of this.#listeners) setAccepting(listener, on)
  }
}
