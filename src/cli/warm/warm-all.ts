import { once } from 'node:events'
import { ApiError } from '../../admin/api-error.ts'
import type { Warmed } from './warm-url.ts'

export interface Run {
  /** In the order of the input. */
  readonly warmed: readonly Warmed[]
  /** What ended the run early. */
  readonly stopped: ApiError | undefined
}

/** Warms `concurrency` URLs at a time. If the admin API fails, or on `interruption`, what is done so far is still reported. */
export async function warmAll(
  urls: readonly string[],
  concurrency: number,
  warmOne: (url: string) => Promise<Warmed>,
  interruption: AbortSignal,
): Promise<Run> {
  const results = new Array<Warmed | undefined>(urls.length)
  const queue = urls.entries()
  let stopped: ApiError | undefined
  async function work(): Promise<void> {
    for (const [index, url] of queue) {
      if (stopped || interruption.aborted) return
      try {
        results[index] = await warmOne(url)
      } catch (error) {
        if (!(error instanceof ApiError)) throw error
        stopped ??= error
      }
    }
  }
  await Promise.race([Promise.all(Array.from({ length: concurrency }, work)), once(interruption, 'abort')])
  return { warmed: results.filter((result) => result !== undefined), stopped }
}
