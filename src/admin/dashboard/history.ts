import type { Sample } from '../shapes.ts'

const COLUMNS = 60
const KEPT_SECONDS = 3600
/** An answer may be this much older than its arrival suggests. */
const SLACK_SECONDS = 15

function countersOf({ requests, bytes, backend }: Sample) {
  return {
    ...requests.outcomes,
    requests: requests.total,
    cachedRequests: requests.cached,
    bytes: bytes.total,
    cachedBytes: bytes.cached,
    backendCalls: backend.calls,
    backendSeconds: backend.seconds,
  }
}

export type Counter = keyof ReturnType<typeof countersOf>

/** What happened in a stretch of time, of which `watched` seconds are known. */
export class Activity {
  watched = 0
  readonly counts = new Map<Counter, number>()
  readonly start: number
  readonly end: number

  constructor(start: number, end: number) {
    this.start = start
    this.end = end
  }

  /** Takes in the share of `other` that falls in this stretch. */
  add(other: Activity): void {
    const overlap = Math.min(this.end, other.end) - Math.max(this.start, other.start)
    if (overlap <= 0) return
    const share = overlap / (other.end - other.start)
    this.watched += other.watched * share
    for (const [name, amount] of other.counts) this.counts.set(name, (this.counts.get(name) ?? 0) + amount * share)
  }

  rate(name: Counter): number | null {
    return this.watched > 0 ? (this.counts.get(name) ?? 0) / this.watched : null
  }

  ratio(part: Counter, whole: Counter): number | null {
    const divisor = this.counts.get(whole)
    return divisor ? (this.counts.get(part) ?? 0) / divisor : null
  }
}

/** The differences between polls. Times are seconds since 1970. */
export class History {
  #steps: Activity[] = []
  #last: { readonly time: number; readonly stats: Sample } | undefined

  record(stats: Sample, time: number): void {
    const last = this.#last
    this.#last = { time, stats }
    this.#steps = this.#steps.filter(({ end }) => end > time - KEPT_SECONDS && end <= time)
    if (!last || time <= last.time) return
    const step = new Activity(last.time, time)
    // By the proxy's clock, since an answer that is read late would look like a lull and then a surge.
    step.watched = stats.uptime - last.stats.uptime
    const before = countersOf(last.stats)
    for (const [name, total] of Object.entries(countersOf(stats)) as [Counter, number][]) {
      step.counts.set(name, total - before[name])
    }
    // A restart sets the counters back, and they may have overtaken the old ones since. It leaves a gap.
    const restarted = step.watched < Math.max(0, time - last.time - SLACK_SECONDS)
    // Sums of seconds may differ in their last bits.
    if (!restarted && [...step.counts.values()].every((amount) => amount > -1e-6)) this.#steps.push(step)
  }

  /** Fills in what happened before the first poll, whose answer was `first`, at `time`. */
  recall(samples: readonly Sample[], first: Sample, time: number): void {
    const past = new History()
    for (const sample of [...samples.filter(({ uptime }) => uptime < first.uptime), first])
      past.record(sample, time - (first.uptime - sample.uptime))
    this.#steps.unshift(...past.#steps)
  }

  /** Leaves a gap up to the next poll. */
  interrupt(): void {
    this.#last = undefined
  }

  between(start: number, end: number): Activity {
    const sum = new Activity(start, end)
    for (const step of this.#steps) sum.add(step)
    return sum
  }

  /** The last `span` seconds, cut at round times so that a column keeps its height as it moves left. */
  columns(span: number, now: number): Activity[] {
    const width = span / COLUMNS
    const first = Math.ceil(now / width) - COLUMNS
    return Array.from({ length: COLUMNS }, (_, index) =>
      this.between((first + index) * width, (first + index + 1) * width),
    )
  }
}
