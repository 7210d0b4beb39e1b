import type { ResponseHead } from '../../http/message.ts'
import { readable } from '../../http/text.ts'
import type { Gateway } from '../../proxy/gateway.ts'
import { asIncoming } from '../own-request.ts'
import type { FetchResult } from '../shapes.ts'
import type { FetchOrder } from './batch.ts'
import { Collector } from './collector.ts'

/** How a fetch has ended. */
export interface Fetched {
  readonly result: Omit<FetchResult, 'id' | 'custom' | 'url'>
  readonly body: Buffer | undefined
}

/** For the bodies that are arriving in one process, and again for those that wait to be asked for. */
export const MOST_BODY_BYTES = 64 * 1024 * 1024
/** An event stream would never end. */
const LONGEST_FETCH = 5 * 60_000

/** Sends background fetches through this process's proxy, as a client's requests would go. */
export class Fetcher {
  readonly #gateway: Gateway
  readonly #allowance = { left: MOST_BODY_BYTES }
  readonly #running = new Set<Collector>()

  constructor(gateway: Gateway) {
    this.#gateway = gateway
  }

  async fetch({ request, keepBody }: FetchOrder): Promise<Fetched> {
    const collector = new Collector(request.method, keepBody, this.#allowance)
    const timer = setTimeout(() => collector.abort(), LONGEST_FETCH)
    this.#running.add(collector)
    const transaction = this.#gateway.handle(asIncoming(request), collector)
    const { head, complete, size, body } = await collector.collected
    this.#running.delete(collector)
    clearTimeout(timer)

    const { outcome, reason } = transaction.verdict(complete)
    const known = { ...(head && { status: head.status, headers: headersOf(head) }), size, outcome, reason }
    if (complete && outcome !== 'error') return { result: { state: 'done', ...known }, body }
    const error =
      transaction.error?.message ?? (complete ? reason : 'the body was cut off, it took too long, or Larder stopped')
    return { result: { state: 'failed', ...known, error }, body: undefined }
  }

  /** Gives those that are running this long to finish. */
  async close(grace: number): Promise<void> {
    const cutOff = setTimeout(() => {
      for (const collector of this.#running) collector.abort()
    }, grace)
    await Promise.all(Array.from(this.#running, ({ collected }) => collected))
    clearTimeout(cutOff)
  }
}

function headersOf({ fields, length }: ResponseHead): NonNullable<FetchResult['headers']> {
  const names = new Set(fields.names)
  const entries = Array.from(names, (name) => [
    name,
    name === 'set-cookie' ? fields.all(name).map(readable) : readable(fields.get(name) as string),
  ])
  return Object.fromEntries(length === undefined ? entries : [...entries, ['content-length', String(length)]])
}
