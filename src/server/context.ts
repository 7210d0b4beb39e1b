import type { Limits } from '../config/settings.ts'
import type { Failure } from '../http/failure.ts'
import type { IncomingRequest, Reply } from '../http/message.ts'

/** While draining, how long a connection that has been told to close gets to do so. */
export const DRAIN_GRACE = 250

/** Whoever answers requests. Neither method may throw. */
export interface Handler {
  handle(request: IncomingRequest, reply: Reply): void
  /** Answers bytes that did not amount to a request. */
  refuse(failure: Failure, peer: string, reply: Reply): void
}

/** What a server shares with its connections. */
export interface ServerContext {
  readonly handler: Handler
  readonly limits: Limits
  /** The time of the next sweep. Timeouts count from it, so they never fire early and cost no reading of the clock. */
  readonly soon: number
  readonly draining: boolean
  forget(connection: Connection): void
}

/** What a server needs of each connection. */
export interface Connection {
  /** Since when it has had no request to answer, or undefined while it has one. */
  readonly idleSince: number | undefined
  /** Enforces the timeouts. */
  sweep(now: number): void
  destroy(): void
}
