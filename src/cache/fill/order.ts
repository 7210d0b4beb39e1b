import type { Body } from '../../http/body.ts'
import type { Failure } from '../../http/failure.ts'
import type { FetchedResponse } from '../../http/fetch.ts'
import type { ResponseHead } from '../../http/message.ts'
import type { Spool } from '../../spool/spool.ts'
import type { CacheKey } from '../policy/key.ts'
import type { BypassReason } from '../policy/reasons.ts'
import type { CacheRequest } from '../policy/request.ts'
import type { Description, Entry } from '../storage/entry.ts'
import type { Ending } from './lease.ts'

// What a fill is asked for, and what it brings.

export interface FillOrder {
  readonly key: CacheKey
  readonly request: CacheRequest
  /** The entry that the fill validates or replaces. */
  readonly previous?: Entry | undefined
  /** The purge clock's tick that the response is at least as new as, if that is not the present one. */
  readonly tick?: number | undefined
  /** True if the stored response has just proved unusable, and must not be offered again. */
  readonly withoutStore?: boolean | undefined
  /** Sends the request, with these validator fields. */
  fetch(validators: readonly string[]): Promise<FetchedResponse>
}

/** Where a response's body is to be found. */
export type Content =
  | { readonly in: 'cache'; readonly entry: Entry }
  | { readonly in: 'spool'; readonly spool: Spool }
  | { readonly in: 'upstream'; readonly body: Body }

interface Answer {
  /** What the upstream said, which is 304 for a successful validation. Undefined if another process asked it. */
  readonly upstreamStatus: number | undefined
  /** For the client that caused the fetch, cookies and all. */
  readonly head: ResponseHead
  readonly content: Content
}

export type FillResult =
  | (Answer & { readonly kind: 'admitted'; readonly description: Description })
  | (Answer & { readonly kind: 'refused'; readonly reason: BypassReason })
  /** Another process fetched, and what it got does not serve the request. */
  | { readonly kind: 'elsewhere'; readonly ending: Ending }
  | { readonly kind: 'failed'; readonly failure: Failure }
