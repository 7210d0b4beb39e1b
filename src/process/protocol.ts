import { createRequire } from 'node:module'
import type { Socket } from 'node:net'
import type { FetchOrder } from '../admin/fetches/batch.ts'
import type { Fetched } from '../admin/fetches/fetcher.ts'
import type { Findings } from '../admin/findings.ts'
import type { OwnRequest } from '../admin/own-request.ts'
import type { Gauges } from '../admin/tally/ledger.ts'
import type { Report } from '../admin/tally/tally.ts'
import type { Target } from '../cache/policy/names.ts'
import type { Format1Query } from '../cache/purge/format-1/purges.ts'
import type { News, Snapshot, Verdict } from '../cache/purge/marks.ts'
import type { Adoption } from '../cache/purge/search-rules.ts'
import type { Source } from '../config/load.ts'
import { SetupError } from '../config/setup-error.ts'
import type { Draw } from '../proxy/miss-rate/buckets.ts'
import type { Handle } from '../server/raw-socket.ts'
import type { Quota, Spent } from './quotas.ts'

// What the primary and its workers ask of each other.

/** Raise it with any change here, or in what the two hand each other. */
const PROTOCOL = 6

export const RELEASE: string = createRequire(import.meta.url)('larder-proxy/package.json').version

/** After USR2 or a worker's death, the code on disk may be another than the primary runs. Both sides check for that. */
export const VERSION = `${RELEASE} (protocol ${PROTOCOL})`

/** Throws unless the two may work together. An older release tells no version. */
export function checkVersions(primary: string | undefined, worker: string | undefined): void {
  if (primary === worker) return
  const [theirs, its] = [primary, worker].map((version) => (version ? `version ${version}` : 'an older version'))
  throw new SetupError(
    `the code on disk is ${its} of Larder, and the primary runs ${theirs}. Restart Larder to change versions`,
  )
}

/** The stores that the primary may hold: its `own` always, and the other two if they are heap stores. */
export type HeldStore = 'meta' | 'entity' | 'own'

export interface StoreCall {
  readonly store: HeldStore
  readonly method: 'read' | 'write' | 'keep' | 'remove' | 'readState' | 'swap' | 'readValues' | 'swapValue' | 'credit'
  readonly args: readonly unknown[]
}

export interface Briefing {
  /** If there is one, the primary's meta store is only for a worker that does not find this key in its own. */
  readonly probe: string | undefined
  readonly version: string
  /** The configuration at the start, and the reloads that still count, in order. */
  readonly sources: readonly Source[]
  /** The instance's name in Via. */
  readonly name: string
  /** The instance's name in leases. */
  readonly instance: string
  /** The capacity and the optional methods of each store that the primary holds. */
  readonly held: Partial<Record<HeldStore, { readonly capacity: number | undefined; readonly has: readonly string[] }>>
}

export interface PrimaryMethods {
  brief(version: string): Promise<Briefing>
  /** The worker is to get all news of purges from now on. */
  join(): Snapshot
  /** Resolves once the worker has the listeners. */
  ready(): Promise<void>
  spent(spent: Spent): void
  failed(message: string): void
  /** Nothing is handed to the worker after the answer. */
  leave(): void
  report(report: Report): void
  /** In parts, so that store calls and purges do not queue behind a large body. */
  fetchedPart(part: { readonly id: number; readonly bytes: Buffer }): void
  store(call: StoreCall): Promise<unknown>
  purge(purge: { readonly targets: readonly Target[]; readonly by: string | undefined }): Promise<boolean>
  sync(): Promise<boolean>
  takeToken(draw: Draw): number
  adopt(adoption: Adoption): Promise<void>
  judgeFormat1(query: Format1Query): Promise<Verdict[]>
}

export interface WorkerMethods {
  /** `index` is the listener's place in the settings. */
  listen(listener: { readonly index: number; readonly backlog: number }, handle?: Handle): void
  grant(quota: Quota): void
  /** Takes a connection that the primary has accepted on the listener with this index. */
  accept(listener: number, socket?: Socket): void
  apply(news: readonly News[]): void
  reload(source: Source): Promise<void>
  investigate(request: OwnRequest): Promise<Findings>
  /** Reports first. */
  measure(): Promise<Gauges>
  /** A body that is kept comes first, through `fetchedPart`. */
  fetch(job: { readonly id: number; readonly order: FetchOrder }): Promise<{ result: Fetched['result']; kept: boolean }>
  ping(): void
  reopenLog(): void
  stop(): void
}
