import type { Duplex } from 'node:stream'
import type { Body } from './body.ts'
import type { ResponseHead } from './message.ts'

export interface FetchedResponse extends ResponseHead {
  /** Whoever takes the response must read this to its end or cancel it. */
  readonly body: Body
  /** With a 101: the connection, which the taker now owns. */
  readonly tunnel?: Duplex
}

/** A request on its way to an upstream. */
export interface Fetch {
  /** Rejects with a Failure. */
  readonly response: Promise<FetchedResponse>
  /** Whether a server may have received the request. */
  readonly wasSent: boolean
  /** Whether it was sent again after a connection broke. What came of the first copy is unknown. */
  readonly wasRepeated: boolean
  cancel(): void
  /** Cancels it only if it still waits in the queue, and says whether it did. */
  withdraw(): boolean
}
