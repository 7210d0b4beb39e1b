import { z } from 'zod'
import type { Settings } from '../config/settings.ts'
import { duration } from '../config/values.ts'
import type { Purge } from '../proxy/purge.ts'
import { accepted } from './api-error.ts'
import { dashboardFile } from './dashboard-files.ts'
import { hintsOf } from './diagnosis/hints.ts'
import { suggestionsOf } from './diagnosis/suggestions.ts'
import { parseBatch } from './fetches/batch.ts'
import type { Fetches } from './fetches/fetches.ts'
import { type OwnRequest, parseExplain } from './own-request.ts'
import { parsePurge } from './purge-request.ts'
import type { Explanation, PurgeResult, Stats } from './shapes.ts'
import { statsOf } from './stats.ts'
import type { Reading } from './tally/ledger.ts'

/** What the admin API controls. A method may reject with an ApiError. */
export interface Controls {
  /** Where a URL that is only a path is taken to be. */
  readonly origin: string
  readonly fetches: Fetches
  /** Whether the proxy accepts traffic. */
  isReady(): boolean
  purge(purge: Purge): Promise<PurgeResult>
  explain(request: OwnRequest): Promise<Explanation>
  measure(): Promise<Reading>
  /** Those that hold now. */
  settings(): Settings
}

export interface ApiRequest {
  /** The segment that stands where the route's path has one with a colon. */
  readonly name: string
  readonly query: URLSearchParams
  /** The body as JSON. Rejects with an ApiError. */
  json(): Promise<unknown>
}

export type ApiResponse = { readonly status?: number; readonly headers?: Readonly<Record<string, string>> } & (
  | { readonly json: unknown }
  | { readonly type: string; readonly content: string | Buffer }
)

export interface ApiRoute {
  readonly method: 'GET' | 'POST'
  readonly path: string
  /** Whether it needs no token. */
  readonly open?: boolean
  answer(request: ApiRequest, controls: Controls): ApiResponse | Promise<ApiResponse>
}

const LONGEST_WAIT = 60_000
const waiting = z.object({ wait: duration.refine((wait) => wait <= LONGEST_WAIT, "expected at most '60s'") })

function waitIn(query: URLSearchParams): number {
  return accepted(waiting.safeParse({ wait: query.get('wait') ?? 0 })).wait
}

export const ROUTES: readonly ApiRoute[] = [
  { method: 'GET', path: '/', open: true, answer: () => dashboardFile('index.html') },
  { method: 'GET', path: '/dashboard/:file', open: true, answer: ({ name }) => dashboardFile(name) },
  { method: 'GET', path: '/healthz', open: true, answer: () => ({ json: { alive: true } }) },
  {
    method: 'GET',
    path: '/readyz',
    open: true,
    answer: (_, { isReady }) => ({ status: isReady() ? 200 : 503, json: { ready: isReady() } }),
  },
  {
    method: 'POST',
    path: '/purge',
    async answer({ json }, { purge }) {
      const result = await purge(parsePurge(await json()))
      return { status: result.state === 'done' ? 200 : 202, json: result }
    },
  },
  {
    method: 'GET',
    path: '/explain',
    answer: async ({ query }, { explain, origin }) => ({
      json: await explain(accepted(parseExplain(query, origin))),
    }),
  },
  {
    method: 'GET',
    path: '/stats',
    async answer(_, { measure, settings }) {
      const reading = await measure()
      return { json: { ...statsOf(reading), hints: hintsOf(reading.clues, settings()) } satisfies Stats }
    },
  },
  {
    method: 'GET',
    path: '/history',
    answer: async (_, { measure }) => ({ json: { samples: (await measure()).history } }),
  },
  {
    method: 'GET',
    path: '/suggestions',
    answer: async (_, { measure, settings }) => ({ json: suggestionsOf((await measure()).clues, settings()) }),
  },
  {
    method: 'GET',
    path: '/metrics',
    async answer(_, { measure }) {
      // Loaded on first use, so that prom-client does not slow the start.
      const { metricsOf } = await import('./metrics.ts')
      return metricsOf(await measure())
    },
  },
  {
    method: 'POST',
    path: '/fetches',
    answer: async ({ json }, { fetches, origin }) => ({
      status: 202,
      json: { fetches: fetches.submit(parseBatch(await json(), origin)) },
    }),
  },
  {
    method: 'GET',
    path: '/fetches/:id',
    answer: async ({ name, query }, { fetches }) => ({ json: await fetches.result(name, waitIn(query)) }),
  },
  {
    method: 'GET',
    path: '/fetches/:id/body',
    // Under its own type, a backend's page would run in the admin API's origin.
    answer: async ({ name, query }, { fetches }) => ({
      content: await fetches.body(name, waitIn(query)),
      type: 'application/octet-stream',
      headers: { 'Content-Disposition': 'attachment' },
    }),
  },
]
