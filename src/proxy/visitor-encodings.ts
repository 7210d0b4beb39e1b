import { isLoopbackAuthority } from '../config/loopback.ts'
import { parseAbsolute } from '../http/url.ts'

const CURRENT = 'gzip, deflate, br, zstd'
const WITHOUT_ZSTD = 'gzip, deflate, br'
/** Browsers keep the newer codings for HTTPS and localhost. */
const INSECURE = 'gzip, deflate'

/** The values of Accept-Encoding that visitors send, the commonest first. Each selects a variant of its own. */
export function visitorEncodings(url: string): (string | undefined)[] {
  const { scheme, host = '' } = parseAbsolute(url) ?? {}
  const insecure = scheme === 'http' && !isLoopbackAuthority(host)
  // Behind a balancer that ends TLS, an `http` URL gets the secure values too.
  return [CURRENT, WITHOUT_ZSTD, ...(insecure ? [INSECURE] : []), undefined]
}
