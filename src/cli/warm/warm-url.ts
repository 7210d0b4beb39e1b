import { setTimeout as sleep } from 'node:timers/promises'
import { ApiError } from '../../admin/api-error.ts'
import type { AdminClient } from '../../admin/client.ts'
import type { FetchResult } from '../../admin/shapes.ts'
import { tokens } from '../../http/fields.ts'
import { type Cause, isRefusal } from '../../proxy/decision.ts'
import { visitorEncodings } from '../../proxy/visitor-encodings.ts'
import { fetchThrough, headerOf, redirectOf } from '../background-fetch.ts'
import type { Headers } from '../headers.ts'
import { concernsOneFetch } from './refusal.ts'

/** From best to worst. A URL is judged by its worst variant. */
export const RESULTS = ['cached', 'stored', 'redirect', 'not-stored', 'error-status', 'failed'] as const

export interface Warmed {
  readonly url: string
  readonly result: (typeof RESULTS)[number]
  readonly status?: number | undefined
  /** Why it failed, was not stored, or is stored to little use. */
  readonly reason?: Cause | undefined
  readonly location?: string | undefined
  readonly error?: string | undefined
  /** The request headers that select its variant, and that were neither given nor tried in turn. */
  readonly vary?: readonly string[] | undefined
}

const REFRESH_PATIENCE = 15_000
const REFRESH_POLL = 100

/** Fetches each variant that visitors will ask for, one after the other. */
export async function warmUrl(admin: AdminClient, url: string, given: Headers): Promise<Warmed> {
  let worst: Warmed | undefined
  try {
    for (const encoding of 'accept-encoding' in given ? [undefined] : visitorEncodings(url)) {
      const headers = encoding ? { ...given, 'accept-encoding': encoding } : given
      const fetched = await fetchThrough(admin, { url, headers, keepBody: false })
      const verdict = await verdictOn(admin, fetched, headers)
      if (verdict.result !== 'cached' && verdict.result !== 'stored') return { url, ...verdict }

      const varies = tokens(headerOf(fetched, 'vary'))
      const vary = varies.filter((name) => name !== 'accept-encoding' && !Object.hasOwn(given, name))
      if (worst?.result !== 'stored') worst = { url, ...verdict, ...(vary.length > 0 && { vary }) }
      if (!varies.includes('accept-encoding') && !headerOf(fetched, 'content-encoding')) break
    }
  } catch (error) {
    if (!(error instanceof ApiError && concernsOneFetch(error))) throw error
    return { url, result: 'failed', error: error.message }
  }
  return worst as Warmed
}

async function verdictOn(admin: AdminClient, fetched: FetchResult, headers: Headers): Promise<Omit<Warmed, 'url'>> {
  const { url, state, status = 0, outcome, reason, error } = fetched
  if (state === 'failed') return { result: 'failed', reason, error }
  if (status >= 400) return { result: 'error-status', status }
  const location = redirectOf(fetched)
  if (location !== undefined) return { result: 'redirect', status, location }
  if (outcome === 'hit') return { result: 'cached', status }
  if (reason === 'stale-while-revalidate' && (await refreshed(admin, url, headers))) return { result: 'stored', status }
  const taken = outcome === 'miss' || (outcome === 'revalidated' && !isRefusal(reason))
  if (!taken) return { result: 'not-stored', status, reason }
  const outgrown = await outgrownLimit(admin, fetched, headers)
  if (outgrown) return { result: 'not-stored', status, reason: outgrown }
  return { result: 'stored', status, ...(reason === 'never-fresh' && { reason }) }
}

/** A body of unknown length, or a compressed one, is announced as stored before its size is known. */
async function outgrownLimit(admin: AdminClient, fetched: FetchResult, headers: Headers): Promise<Cause | undefined> {
  if (headerOf(fetched, 'content-length') !== undefined && !headerOf(fetched, 'content-encoding')) return undefined
  const { state, last } = await admin.explain(fetched.url, headers)
  const reason = state === 'uncached' ? last?.reason : undefined
  return reason === 'too-large' || reason === 'decoded-too-large' ? reason : undefined
}

/** A stale answer comes at once and its refresh runs behind it. Not waiting would send the backend all of them together. */
async function refreshed(admin: AdminClient, url: string, headers: Headers): Promise<boolean> {
  const began = performance.now()
  for (let waited = 0; waited < REFRESH_PATIENCE; waited = performance.now() - began) {
    const { state, variants } = await admin.explain(url, headers)
    if (state !== 'stale') return state === 'fresh'
    // Some responses are stale from the start.
    if (variants.some(({ selected, age }) => selected && age * 1000 <= waited)) return true
    await sleep(REFRESH_POLL)
  }
  return false
}
