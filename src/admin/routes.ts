import type { Purge } from '../proxy/purge.ts'
import { parsePurge } from './purge-request.ts'

/** What the admin API controls. */
export interface Controls {
  /** Whether the proxy accepts traffic. */
  isReady(): boolean
  /** Resolves with whether the store has the purge. */
  purge(purge: Purge): Promise<boolean>
}

export interface ApiRequest {
  /** The body as JSON. Rejects with an ApiError. */
  json(): Promise<unknown>
}

export interface ApiResponse {
  readonly status: number
  readonly body: unknown
}

export interface ApiRoute {
  readonly method: 'GET' | 'POST'
  /** Whether it needs no token. */
  readonly open?: boolean
  answer(request: ApiRequest): ApiResponse | Promise<ApiResponse>
}

export function apiRoutes(controls: Controls): ReadonlyMap<string, ApiRoute> {
  const routes: Record<string, ApiRoute> = {
    '/healthz': { method: 'GET', open: true, answer: () => ({ status: 200, body: { alive: true } }) },
    '/readyz': {
      method: 'GET',
      open: true,
      answer: () =>
        controls.isReady() ? { status: 200, body: { ready: true } } : { status: 503, body: { ready: false } },
    },
    '/purge': {
      method: 'POST',
      async answer(request) {
        const stored = await controls.purge(parsePurge(await request.json()))
        return { status: stored ? 200 : 202, body: { state: stored ? 'done' : 'pending' } }
      },
    },
  }
  return new Map(Object.entries(routes))
}
