import { hash, timingSafeEqual } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import { isLoopbackAuthority } from '../config/loopback.ts'
import { ApiError } from './api-error.ts'

/** Throws an ApiError unless the request may use the admin API. `open` routes need no token. */
export function checkAccess(
  { authorization, host, origin }: IncomingHttpHeaders,
  token: string | undefined,
  open: boolean,
): void {
  if (token !== undefined) {
    const given = /^Bearer +(.+)$/i.exec(authorization ?? '')?.[1] ?? ''
    if (open || timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', token, 'buffer'))) return
    throw new ApiError(401, 'expected Authorization: Bearer, with the admin token')
  }
  // Without a token, a web page could reach the API through the operator's browser, directly or by DNS rebinding.
  if (host !== undefined && !isLoopbackAuthority(host)) {
    throw new ApiError(403, 'without admin.token, Host must be a loopback address')
  }
  if (origin !== undefined && origin !== `http://${host}`)
    throw new ApiError(403, 'without admin.token, other origins are refused')
}
