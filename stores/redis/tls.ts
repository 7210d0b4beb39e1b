import { readFileSync } from 'node:fs'
import { isIP } from 'node:net'
import { resolve } from 'node:path'
import { type ConnectionOptions, checkServerIdentity } from 'node:tls'
import type { RedisTarget } from './redis-uri.ts'

/** Clusters and sentinels announce servers by address, so those may also prove to be a host that the URI names. */
export function tlsOptions({ tls, endpoints }: RedisTarget, baseDir: string): ConnectionOptions | undefined {
  if (!tls) return undefined
  const named = endpoints.map(({ host }) => host).filter((host) => !isIP(host))
  return {
    ca: tls.ca && readFileSync(resolve(baseDir, tls.ca)),
    checkServerIdentity: (host, certificate) =>
      isIP(host) && named.some((name) => !checkServerIdentity(name, certificate))
        ? undefined
        : checkServerIdentity(host, certificate),
  }
}
