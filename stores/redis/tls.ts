import { existsSync, readFileSync } from 'node:fs'
import { isIP } from 'node:net'
import { resolve } from 'node:path'
import { type ConnectionOptions, checkServerIdentity, createSecureContext, type SecureContext } from 'node:tls'
import type { RedisTarget, TlsSettings } from './redis-uri.ts'

/** The options for a connection to this host. */
export type TlsFor = (host: string) => ConnectionOptions

/**
 * Clusters and sentinels announce servers by address, so those are asked for a name from the URI, and may prove to
 * have any of its names. Throws if a file is unfit.
 */
export function tlsFor({ tls, endpoints }: RedisTarget, baseDir: string): TlsFor | undefined {
  if (!tls) return undefined
  const secureContext = contextOf(tls, baseDir)
  const named = endpoints.map(({ host }) => host).filter((host) => !isIP(host))
  return (host) => {
    const names = [...(tls.sni ? [tls.sni] : []), ...(isIP(host) ? named : [host])]
    return {
      secureContext,
      servername: names[0],
      checkServerIdentity: (_, certificate) =>
        names.some((name) => !checkServerIdentity(name, certificate))
          ? undefined
          : checkServerIdentity(host, certificate),
    }
  }
}

/** The file of the authority: the first reading of `ca` that exists. */
export function authorityFile({ ca, formerCa }: TlsSettings, baseDir: string): string | undefined {
  return [ca, formerCa].find((path) => path && existsSync(resolve(baseDir, path))) ?? ca
}

function contextOf(tls: TlsSettings, baseDir: string): SecureContext {
  const read = (option: string, path: string | undefined): Buffer | undefined => {
    try {
      return path ? readFileSync(resolve(baseDir, path)) : undefined
    } catch (error) {
      throw new Error(`${option}: cannot read ${path} (${(error as NodeJS.ErrnoException).code})`)
    }
  }
  const ca = read('ca', authorityFile(tls, baseDir))
  const [cert, key] = [read('cert', tls.cert), read('key', tls.key ?? tls.cert)]
  try {
    return createSecureContext({ ca, cert, key })
  } catch (error) {
    const { reason, message } = error as Error & { reason?: string }
    throw new Error(`cert and key must be a PEM certificate and its key, without a passphrase (${reason ?? message})`)
  }
}
