import { type RequestOptions, request } from 'node:http'
import { text } from 'node:stream/consumers'
import type { Address, AdminSettings } from '../config/settings.ts'
import { describeAddress } from '../server/addresses.ts'
import { ApiError } from './api-error.ts'

export interface PurgeRequest {
  readonly urls?: readonly string[] | undefined
  readonly tags?: readonly string[] | undefined
  readonly prefixes?: readonly string[] | undefined
  readonly all?: boolean | undefined
  readonly soft?: boolean | undefined
}

/** `pending` means that it holds on that instance, and reaches the others when the store is back. */
export interface PurgeResult {
  readonly state: 'done' | 'pending'
}

const TIMEOUT = 30_000

/** Talks to the admin API. Every method rejects with an ApiError; its status is 0 if there was no answer. */
export class AdminClient {
  readonly #settings: AdminSettings

  constructor(settings: AdminSettings) {
    this.#settings = settings
  }

  async purge(purge: PurgeRequest): Promise<PurgeResult> {
    const result = (await this.#call('POST', '/purge', purge)) as Partial<PurgeResult> | null
    if (result?.state !== 'done' && result?.state !== 'pending') throw this.#stranger(200)
    return { state: result.state }
  }

  async #call(method: string, path: string, body: unknown): Promise<unknown> {
    const { status, content } = await this.#exchange(method, path, JSON.stringify(body))
    let json: { error?: unknown; field?: string } | null
    try {
      json = JSON.parse(content)
    } catch {
      throw this.#stranger(status)
    }
    if (status < 300) return json
    throw typeof json?.error === 'string' ? new ApiError(status, json.error, json.field) : this.#stranger(status)
  }

  #exchange(method: string, path: string, body: string): Promise<{ status: number; content: string }> {
    const { listen, token } = this.#settings
    const headers = { 'Content-Type': 'application/json', ...(token && { Authorization: `Bearer ${token}` }) }
    const place = placeOf(listen)
    return new Promise((resolve, reject) => {
      const fail = ({ code, message }: NodeJS.ErrnoException): void =>
        reject(
          new ApiError(
            0,
            `cannot reach the admin API at ${describeAddress(listen)} (${code ?? message}). Is Larder running?`,
          ),
        )
      request({ ...place, method, path, headers, agent: false, signal: AbortSignal.timeout(TIMEOUT) }, (response) => {
        text(response).then((content) => resolve({ status: response.statusCode ?? 0, content }), fail)
      })
        .on('error', fail)
        .end(body)
    })
  }

  #stranger(status: number): ApiError {
    return new ApiError(
      status,
      `${describeAddress(this.#settings.listen)} answered ${status}, but not as Larder's admin API does`,
    )
  }
}

function placeOf(address: Address): RequestOptions {
  if ('path' in address) return { socketPath: address.path }
  const { host = '::', port } = address
  return { host: host === '0.0.0.0' || host === '::' ? 'localhost' : host, port }
}
