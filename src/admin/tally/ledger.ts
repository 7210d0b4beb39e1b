import type { StoreUsage } from '../../../stores/contract.ts'
import { withoutSecrets } from '../../http/url.ts'
import type { ServerState } from '../../upstream/upstream.ts'
import type { StoreStats } from '../shapes.ts'
import { type Cost, Costliest } from './costliest.ts'
import { add, type Counts, noCounts } from './counts.ts'
import type { Report } from './tally.ts'

/** How things stand in one process that serves. */
export interface Gauges {
  readonly connections: number
  readonly memory: number
  readonly queued: number
  readonly hotTier: { readonly size: number; readonly capacity: number }
  readonly servers: readonly ServerState[]
  readonly stores: readonly StoreState[]
}

export interface StoreState extends Pick<StoreStats, 'role' | 'uri'> {
  readonly trouble: string | undefined
}

/** All that `/stats` and `/metrics` are made from. */
export interface Reading {
  readonly uptime: number
  readonly counts: Counts
  /** The costliest first. */
  readonly uncached: readonly Cost[]
  readonly workers: readonly Gauges[]
  readonly stores: readonly (StoreState & Partial<StoreUsage>)[]
  /** Of a process that holds the workers together, or 0. */
  readonly primaryMemory: number
}

/** The uncached URLs are those of this period and the one before, so that what has been mended drops out. */
const PERIOD = 15 * 60_000
const MOST_SHOWN = 50
/** Reloads can bring any number of servers. */
const MOST_SERVERS = 500

/** The totals of an instance. They outlive the workers that report to it. */
export class Ledger {
  readonly #counts = noCounts()
  readonly #now: () => number
  readonly #began: number
  #period: number
  #uncached = [new Costliest(), new Costliest()] as const

  constructor(now: () => number) {
    this.#now = now
    this.#began = this.#period = now()
  }

  enter({ counts, uncached }: Report): void {
    const { upstreams } = add(this.#counts, counts)
    for (const server of Object.keys(upstreams).slice(0, -MOST_SERVERS)) delete upstreams[server]
    const [current] = this.#periods
    for (const { name, requests, milliseconds } of uncached) current.add(name, requests, milliseconds)
  }

  read(now: Pick<Reading, 'workers' | 'stores' | 'primaryMemory'>): Reading {
    const both = new Map<string, Cost>()
    for (const cost of this.#periods.flatMap((period) => period.list())) {
      const name = withoutSecrets(cost.name)
      const { requests = 0, milliseconds = 0 } = both.get(name) ?? {}
      both.set(name, { name, requests: requests + cost.requests, milliseconds: milliseconds + cost.milliseconds })
    }
    const uncached = [...both.values()].sort((a, b) => b.milliseconds - a.milliseconds).slice(0, MOST_SHOWN)
    return { ...now, uptime: (this.#now() - this.#began) / 1000, counts: this.#counts, uncached }
  }

  get #periods(): readonly [current: Costliest, before: Costliest] {
    const passed = Math.floor((this.#now() - this.#period) / PERIOD)
    if (passed > 0) this.#uncached = [new Costliest(), passed === 1 ? this.#uncached[0] : new Costliest()]
    this.#period += passed * PERIOD
    return this.#uncached
  }
}
