import type { Receiver } from './transport.ts'
import { handleThisTurn } from './turn.ts'

const READ_SIZE = 64 * 1024
const BULKY = 16 * 1024

/** Sockets read into the front of one buffer, and what they read waits behind it for the end of the turn. */
class Inbox {
  readonly #buffer = Buffer.allocUnsafeSlow(3 * READ_SIZE)
  readonly front = this.#buffer.subarray(0, READ_SIZE)
  #waiting: { receive: Receiver; from: number; to: number }[] = []

  take(length: number, receive: Receiver): void {
    // A piece of a large body gains nothing by waiting, and would be copied for it.
    if (length >= BULKY) {
      this.flush()
      receive(this.#buffer, 0, length)
      return
    }
    if (this.#end + length > this.#buffer.length) this.flush()
    const from = this.#end
    this.#buffer.copyWithin(from, 0, length)
    if (this.#waiting.push({ receive, from, to: from + length }) === 1) handleThisTurn(this)
  }

  readonly flush = (): void => {
    const waiting = this.#waiting
    this.#waiting = []
    for (const { receive, from, to } of waiting) receive(this.#buffer, from, to)
  }

  get #end(): number {
    return this.#waiting.at(-1)?.to ?? READ_SIZE
  }
}

export const inbox = new Inbox()
