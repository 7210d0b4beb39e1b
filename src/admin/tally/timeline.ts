import { OUTCOMES } from '../../proxy/decision.ts'
import type { Sample } from '../shapes.ts'
import { type Counts, sum } from './counts.ts'

// Seconds. The dashboard draws sixty columns of two minutes, of a quarter of an hour, or of an hour.
const FINE = { step: 1, span: 120 }
const COARSE = { step: 15, span: 3600 }

/** The totals as they were during the last hour, so that a dashboard has something to draw when it opens. */
export class Timeline {
  /** Oldest first. */
  #samples: Sample[] = []

  get samples(): readonly Sample[] {
    return this.#samples
  }

  /** Calls `measure` if a sample is due. */
  record(uptime: number, measure: () => Sample): void {
    if (uptime - (this.#samples.at(-1)?.uptime ?? -FINE.step) < FINE.step) return
    const stepOf = (sample: Sample | undefined): number | undefined => sample && Math.floor(sample.uptime / COARSE.step)
    this.#samples = this.#samples.filter((sample, index, all) => {
      const age = uptime - sample.uptime
      return age <= FINE.span || (age <= COARSE.span + COARSE.step && stepOf(sample) !== stepOf(all[index - 1]))
    })
    this.#samples.push(measure())
  }
}

export function sampleOf(uptime: number, { requests, bytes, cached, upstreams }: Counts): Sample {
  const outcomes = Object.fromEntries(OUTCOMES.map((name) => [name, sum(Object.values(requests[name] ?? {}))]))
  const servers = Object.values(upstreams)
  return {
    uptime,
    requests: {
      total: sum(Object.values(outcomes)),
      cached: cached.requests,
      outcomes: outcomes as Sample['requests']['outcomes'],
    },
    bytes: { total: sum(Object.values(bytes)), cached: cached.bytes },
    backend: {
      calls: sum(servers.flatMap(({ buckets }) => buckets)),
      seconds: sum(servers.map(({ seconds }) => seconds)),
    },
  }
}
