import type { Activity } from '../../proxy/activities.ts'
import type { Cause, Outcome } from '../../proxy/decision.ts'

/** The upper bounds of the latency histograms, in seconds. One more bucket holds the rest. */
export const BOUNDS: readonly number[] = [
  0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 0.75, 1, 1.5, 2.5, 5, 10, 30, 60,
]

/** The calls to one backend server or store. */
export interface Calls {
  errors: number
  seconds: number
  readonly buckets: number[]
}

/** Nothing but numbers that only go up, so that those of several processes and periods can be added. */
export interface Counts {
  readonly requests: Partial<Record<Outcome, Partial<Record<Cause, number>>>>
  readonly bytes: Partial<Record<Outcome, number>>
  /** By the status's first digit. */
  readonly statuses: number[]
  readonly cached: { requests: number; bytes: number }
  collapsed: number
  savedSeconds: number
  /** What twice the memory would have saved besides. */
  wantOfRoomSeconds: number
  /** What the bodies of stored responses took after their heads. */
  bodySeconds: number
  sharedBytes: number
  cpuSeconds: number
  readonly upstreams: Record<string, Calls>
  readonly stores: Record<string, Calls>
  /** By the value of each one's label. */
  readonly activities: Partial<Record<Activity, Record<string, number>>>
}

export function noCounts(): Counts {
  return {
    requests: {},
    bytes: {},
    statuses: Array(10).fill(0),
    cached: { requests: 0, bytes: 0 },
    collapsed: 0,
    savedSeconds: 0,
    wantOfRoomSeconds: 0,
    bodySeconds: 0,
    sharedBytes: 0,
    cpuSeconds: 0,
    upstreams: {},
    stores: {},
    activities: {},
  }
}

export function noCalls(): Calls {
  return { errors: 0, seconds: 0, buckets: Array(BOUNDS.length + 1).fill(0) }
}

export function countCall(calls: Calls, milliseconds: number, failed: boolean): void {
  const seconds = milliseconds / 1000
  let bucket = 0
  while (seconds > (BOUNDS[bucket] ?? seconds)) bucket++
  calls.buckets[bucket] = (calls.buckets[bucket] as number) + 1
  calls.seconds += seconds
  if (failed) calls.errors++
}

/** Adds each number of `more` to the one in the same place of `total`. */
export function add<T extends Counts | Calls>(total: T, more: T): T {
  addInto(total, more)
  return total
}

function addInto(total: object, more: object): void {
  for (const [name, value] of Object.entries(more)) {
    const before = Reflect.get(total, name)
    if (before === undefined) Reflect.set(total, name, structuredClone(value))
    else if (typeof value === 'number') Reflect.set(total, name, before + value)
    else addInto(before, value)
  }
}

export function sum(numbers: Iterable<number>): number {
  let total = 0
  for (const number of numbers) total += number
  return total
}

/** Interpolates within a bucket, as Prometheus does. */
export function quantile({ buckets }: Calls, part: number): number | null {
  let rank = sum(buckets) * part
  for (const [index, count] of buckets.entries()) {
    const lower = BOUNDS[index - 1] ?? 0
    if (count > 0 && rank <= count) return lower + (((BOUNDS[index] ?? lower) - lower) * rank) / count
    rank -= count
  }
  return null
}
