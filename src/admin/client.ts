import type { RequestOptions } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { addressIn } from '../config/listen.ts'
import { resolveAdmin } from '../config/resolve.ts'
import type { Address, AdminSettings } from '../config/settings.ts'
import { Agent, request } from '../http/node-http.ts'
import { describeAddress } from '../server/addresses.ts'
import { ApiError } from './api-error.ts'
import type {
  Explanation,
  FetchRequest,
  FetchResult,
  FetchTicket,
  PurgeRequest,
  PurgeResult,
  Stats,
  Suggestions,
} from './shapes.ts'

/** Talks to the admin API. Every method rejects with an ApiError; its status is 0 if there was no answer. */
export interface AdminClient {
  purge(purge: PurgeRequest): Promise<PurgeResult>
  /** `headers` are those of the request to be explained, for routes, keys and variants that depend on them. */
  explain(url: string, headers?: Readonly<Record<string, string>>): Promise<Explanation>
  stats(): Promise<Stats>
  /** The safe settings that would save the backend most time on the recent traffic. */
  suggest(): Promise<Suggestions>
  /** Starts background fetches, and resolves at once with a ticket for each, in order. */
  submit(requests: readonly FetchRequest[]): Promise<FetchTicket[]>
  /** With `wait`, the answer is held back for up to that many seconds while the fetch is pending. */
  result(id: string, options?: { readonly wait?: number }): Promise<FetchResult>
  body(id: string): Promise<Buffer>
}

interface Call {
  readonly path: string
  /** Makes it a POST. */
  readonly body?: unknown
  /** Seconds for which the answer may be held back. */
  readonly wait?: number
}

const TIMEOUT = 30_000
/** Shorter than the server's, so that no call meets a connection that is closing. */
const IDLE_TIMEOUT = 2000

/** `address` is as in `admin.listen`, or the URL that the proxy reports for it. Throws for a mistake in either. */
export function createAdminClient({
  address,
  token,
}: {
  readonly address?: string | number | undefined
  readonly token?: string | undefined
} = {}): AdminClient {
  const listen = typeof address === 'string' ? addressIn(address) : address
  return adminClient(resolveAdmin({ admin: { listen, token } }, { baseDir: process.cwd(), sourceOf: () => '' }))
}

export function adminClient({ listen, token }: AdminSettings): AdminClient {
  const place = { ...placeOf(listen), agent: new Agent({ keepAlive: true, timeout: IDLE_TIMEOUT }) }
  const headers = { 'Content-Type': 'application/json', ...(token && { Authorization: `Bearer ${token}` }) }
  const stranger = (status: number): ApiError =>
    new ApiError(status, `${describeAddress(listen)} answered ${status}, but not as Larder's admin API does`)

  function exchange({ path, body, wait = 0 }: Call): Promise<{ status: number; content: Buffer }> {
    return new Promise((resolve, reject) => {
      const fail = ({ code, message }: NodeJS.ErrnoException): void => {
        const why = code === 'ABORT_ERR' ? 'no answer in time' : (code ?? message)
        reject(new ApiError(0, `cannot reach the admin API at ${describeAddress(listen)} (${why}). Is Larder running?`))
      }
      const signal = AbortSignal.timeout(TIMEOUT + Math.ceil(wait * 1000))
      request({ ...place, method: body === undefined ? 'GET' : 'POST', path, headers, signal }, (response) => {
        buffer(response).then((content) => resolve({ status: response.statusCode ?? 0, content }), fail)
      })
        .on('error', fail)
        .end(JSON.stringify(body))
    })
  }

  async function bytes(call: Call): Promise<Buffer> {
    const { status, content } = await exchange(call)
    if (status < 300) return content
    const { error, field } = parsed<{ error: unknown; field: string }>(content) ?? {}
    throw typeof error === 'string' ? new ApiError(status, error, field) : stranger(status)
  }

  /** `mark` is a field that every such answer has. */
  async function json<T extends object>(call: Call, mark: keyof T): Promise<T> {
    const answer = parsed<T>(await bytes(call))
    if (answer?.[mark] === undefined) throw stranger(200)
    return answer as T
  }

  const fetchPath = (id: string): string => `/fetches/${encodeURIComponent(id)}`
  return {
    purge: (body) => json<PurgeResult>({ path: '/purge', body }, 'state'),
    explain(url, fields = {}) {
      const query = new URLSearchParams({ url })
      for (const [name, value] of Object.entries(fields)) query.append('header', `${name}: ${value}`)
      return json<Explanation>({ path: `/explain?${query}` }, 'variants')
    },
    stats: () => json<Stats>({ path: '/stats' }, 'hitRatio'),
    suggest: () => json<Suggestions>({ path: '/suggestions' }, 'suggestions'),
    submit: async (requests) =>
      (await json<{ fetches: FetchTicket[] }>({ path: '/fetches', body: { requests } }, 'fetches')).fetches,
    result: (id, { wait = 0 } = {}) => json<FetchResult>({ path: `${fetchPath(id)}?wait=${wait}`, wait }, 'state'),
    body: (id) => bytes({ path: `${fetchPath(id)}/body` }),
  }
}

function parsed<T>(content: Buffer): Partial<T> | undefined {
  try {
    return JSON.parse(content.toString()) ?? undefined
  } catch {
    return undefined
  }
}

function placeOf(address: Address): RequestOptions {
  if ('path' in address) return { socketPath: address.path }
  const { host = '::', port } = address
  return { host: host === '0.0.0.0' || host === '::' ? 'localhost' : host, port }
}
