import type { Socket } from 'node:net'
import type { FetchOrder } from '../admin/fetches/batch.ts'
import type { Fetched } from '../admin/fetches/fetcher.ts'
import type { Findings } from '../admin/findings.ts'
import type { OwnRequest } from '../admin/own-request.ts'
import type { Gauges } from '../admin/tally/ledger.ts'
import type { Report } from '../admin/tally/tally.ts'
import type { Mark } from '../cache/purge/marks.ts'
import type { Source } from '../config/load.ts'

// What the primary and its workers ask of each other. After USR2 a newer worker talks to an older primary, so a change
// here must leave the old calls working.

/** The stores that the primary may hold: `leases` always, and the other two if they are heap stores. */
export type HeldStore = 'meta' | 'entity' | 'leases'

export interface StoreCall {
  readonly store: HeldStore
  readonly method: 'read' | 'write' | 'keep' | 'remove' | 'readState' | 'swap'
  readonly args: readonly unknown[]
}

export interface Spread {
  readonly marks: readonly Mark[]
  /** Whether the purge log has them. */
  readonly logged: boolean
}

export interface Briefing {
  /** The configuration at the start, and the reloads that still count, in order. */
  readonly sources: readonly Source[]
  /** The instance's name in Via. */
  readonly name: string
  /** The capacity of each store that the primary holds. */
  readonly held: Partial<Record<HeldStore, number | undefined>>
}

export interface PrimaryMethods {
  brief(): Briefing
  /** The worker is to hear of every purge from now on. Returns those that the log does not have yet. */
  join(): readonly Mark[]
  ready(): void
  failed(message: string): void
  /** Nothing is handed to the worker after the answer. */
  leave(): void
  report(report: Report): void
  /** In parts, so that store calls and purges do not queue behind a large body. */
  fetchedPart(part: { readonly id: number; readonly bytes: Buffer }): void
  store(call: StoreCall): Promise<unknown>
  /** Resolves once every other worker has applied the marks. */
  spread(spread: Spread): Promise<void>
}

export interface WorkerMethods {
  /** Takes a connection that the listener with this index has accepted. `more` says that others are waiting. */
  accept(arrival: { readonly listener: number; readonly more: boolean }, socket?: Socket): void
  apply(spread: Spread): Promise<void>
  reload(source: Source): Promise<void>
  investigate(request: OwnRequest): Promise<Findings>
  /** Reports first. */
  measure(): Promise<Gauges>
  /** A body that is kept comes first, through `fetchedPart`. */
  fetch(job: { readonly id: number; readonly order: FetchOrder }): Promise<{ result: Fetched['result']; kept: boolean }>
  reopenLog(): void
  stop(): void
}
