import { adviceFor } from '../../admin/advice.ts'
import type { Advice } from '../../admin/shapes.ts'
import type { Collection, InputFault } from './collection.ts'
import { RESULTS, type Warmed } from './warm-url.ts'

/** What `--json` prints. */
export interface Summary {
  /** Distinct URLs in the input. */
  readonly total: number
  readonly duplicates: number
  readonly seconds: number
  readonly counts: Readonly<Record<Warmed['result'] | 'unfinished', number>>
  /** For each reason that occurs in `urls`. */
  readonly advice: readonly Advice[]
  readonly faults: readonly InputFault[]
  readonly urls: readonly Warmed[]
}

export function summarise(
  { urls: { size: total }, duplicates, faults }: Pick<Collection, 'urls' | 'duplicates' | 'faults'>,
  urls: readonly Warmed[],
  seconds: number,
): Summary {
  const tally = RESULTS.map((kind) => [kind, urls.filter(({ result }) => result === kind).length])
  const counts = { ...Object.fromEntries(tally), unfinished: total - urls.length }
  const advice = [...new Set(urls.flatMap(({ reason }) => reason ?? []))].map((reason) => adviceFor(reason))
  return { total, duplicates, seconds, counts, advice, faults, urls }
}
