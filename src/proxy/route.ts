import type { CacheSettings } from '../config/settings.ts'
import type { Fetch } from '../http/fetch.ts'
import type { Fields } from '../http/fields.ts'
import type { Reply } from '../http/message.ts'
import type { Payload } from '../upstream/request.ts'
import type { Upstream } from '../upstream/upstream.ts'
import type { ProxyRequest } from './proxy-request.ts'

/** Where a request goes, and how it is treated on the way. */
export interface Route {
  readonly upstream: Upstream
  readonly cache: CacheSettings | false
}

export interface Forwarding {
  readonly method: string
  readonly fields: Fields
  readonly payload?: Payload | undefined
  /** Who gets the interim responses. */
  readonly reply: Reply | undefined
}

export function forward(
  request: ProxyRequest,
  { upstream }: Route,
  { method, fields, payload, reply }: Forwarding,
): Fetch {
  const { scheme, host, target } = request
  return upstream.fetch({
    method,
    scheme,
    host,
    target,
    fields: fields.list,
    payload,
    onInterim: (head) => reply?.inform(head),
  })
}
