import type { CacheKey } from '../policy/key.ts'
import type { Labels } from '../policy/tags.ts'
import type { Mark } from './marks.ts'
import { Invalidation } from './purger.ts'

const MOST_READINGS = 20_000

/** Microseconds on the monotonic clock, which all processes of a machine share. */
export function machineTime(): number {
  return Number(process.hrtime.bigint() / 1000n)
}

/**
 * For a worker: also remembers when its purge clock stood where. That orders its marks against a fetch by another
 * worker without the purge log. A mark that is dated late only kills more than it must.
 */
export class DatedInvalidation extends Invalidation {
  /** By `time`, the purge clock had reached `tick`. Oldest first. */
  readonly #readings: { readonly time: number; readonly tick: number }[] = []

  /** Whether no mark that may be newer than this machine time hits the response. False for a time too long ago. */
  isUnpurgedSince(key: CacheKey, labels: Labels, time: number): boolean {
    const tick = this.#readings.findLast((reading) => reading.time < time)?.tick ?? -1
    return this.marks.judge(key, labels, 'tick', tick) === 'valid'
  }

  /** The first call is the worker's joining. It may have missed purges before that, so its readings begin here. */
  override adopt(marks: readonly Mark[], logged: boolean): Promise<void> {
    if (this.#readings.length === 0) this.#readings.push({ time: machineTime(), tick: this.marks.tick })
    return super.adopt(marks, logged)
  }

  /** Marks are made here just before a round, and come from the log during one. */
  override sync(): Promise<boolean> {
    this.#read()
    return super.sync().finally(() => this.#read())
  }

  #read(): void {
    const { tick } = this.marks
    if ((this.#readings.at(-1)?.tick ?? tick) === tick) return
    if (this.#readings.push({ time: machineTime(), tick }) > MOST_READINGS) this.#readings.splice(0, MOST_READINGS / 2)
  }
}
