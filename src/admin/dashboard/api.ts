import type { Explanation, PurgeRequest, PurgeResult, Sample, Stats } from '../shapes.ts'
import { token } from './token.ts'

const TIMEOUT_MS = 10_000

export class Unauthorized extends Error {}

/** Rejects with a message for the operator. `path` is relative, so that the dashboard works below a prefix. */
async function call<T>(path: string, body?: unknown): Promise<T> {
  const secret = token.get()
  const response = await fetch(path, {
    headers: { ...(secret && { Authorization: `Bearer ${secret}` }), 'Content-Type': 'application/json' },
    signal: AbortSignal.timeout(TIMEOUT_MS),
    ...(body !== undefined && { method: 'POST', body: JSON.stringify(body) }),
  }).catch(({ name }: Error) => {
    throw new Error(`The admin API ${name === 'TimeoutError' ? 'did not answer in time' : 'cannot be reached'}.`)
  })
  const answer: (T & { error?: string }) | null = await response.json().catch(() => null)
  if (response.status === 401) throw new Unauthorized('The admin token is missing or wrong.')
  if (response.ok && answer) return answer
  throw new Error(answer?.error ?? `The admin API's address answered ${response.status}, without the expected JSON.`)
}

export const stats = (): Promise<Stats> => call('stats')

export const history = (): Promise<{ samples: Sample[] }> => call('history')

export const purge = (request: PurgeRequest): Promise<PurgeResult> => call('purge', request)

/** Each header is `Name: value`. */
export function explain(url: string, headers: readonly string[]): Promise<Explanation> {
  return call(`explain?${new URLSearchParams([['url', url], ...headers.map((line) => ['header', line])])}`)
}

/** A URL may be typed without its scheme. */
export const fullUrl = (typed: string): string => (/^(?:\w+:\/)?\//.test(typed) ? typed : `http://${typed}`)
