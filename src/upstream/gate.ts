import { Failure } from '../http/failure.ts'
import { InFlightMap } from '../in-flight.ts'

export interface Entrant {
  admitted(): void
  refused(failure: Failure): void
}

/** The queue holds this many for each place. With responses that take 4 s, the default `queueTimeout` is as long. */
const QUEUE_PER_PLACE = 8
const SHORTEST_QUEUE = 128

/** Lets a fixed number of requests await a response. The rest wait their turn, in bounded number and time. */
export class Gate {
  readonly #timeout: number
  readonly #longestQueue: number
  readonly #queue = new InFlightMap<Entrant, NodeJS.Timeout>()
  #free: number

  constructor(places: number, timeout: number) {
    this.#free = places
    this.#timeout = timeout
    this.#longestQueue = Math.max(places * QUEUE_PER_PLACE, SHORTEST_QUEUE)
  }

  get free(): number {
    return this.#free
  }

  get queued(): number {
    return this.#queue.size
  }

  enter(entrant: Entrant): void {
    if (this.#free > 0) {
      this.#free--
      entrant.admitted()
    } else if (this.#queue.size >= this.#longestQueue)
      entrant.refused(new Failure('upstream-busy', 'the queue is full'))
    else
      this.#queue.set(
        entrant,
        setTimeout(() => this.#refuse(entrant, 'queueTimeout ran out'), this.#timeout),
      )
  }

  /** For one that is still waiting. */
  withdraw(entrant: Entrant): void {
    clearTimeout(this.#queue.get(entrant))
    this.#queue.delete(entrant)
  }

  /** For one that was admitted. */
  leave(): void {
    const next = this.#queue.oldestKey
    if (!next) this.#free++
    else {
      this.withdraw(next)
      // Not from inside undici's parser, which is where a response's head arrives.
      queueMicrotask(() => next.admitted())
    }
  }

  close(): void {
    for (const entrant of this.#queue.keys()) this.#refuse(entrant, 'the proxy is stopping')
  }

  #refuse(entrant: Entrant, why: string): void {
    this.withdraw(entrant)
    entrant.refused(new Failure('upstream-busy', why))
  }
}
