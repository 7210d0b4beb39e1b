import { parseSize } from './size.ts'

export interface StoreUri {
  readonly scheme: string
  /** Everything between the scheme's colon and the query. */
  readonly location: string
  /** A + stands for itself, as it does in the rest of a URI. */
  readonly options: URLSearchParams
  /** The same with a + as a space, which is how the first release read them. */
  readonly formOptions: URLSearchParams
}

/** Splits a URI, and throws if its query has an option that is not among `known`. */
export function parseStoreUri(uri: string, known: readonly string[]): StoreUri {
  const [, scheme = '', location = '', query = ''] = /^([^:]*):([^?]*)\??(.*)$/s.exec(uri) ?? []
  const options = new URLSearchParams(query.replaceAll('+', '%2B'))
  for (const name of options.keys()) {
    if (known.includes(name)) continue
    // The name is left out: with an unescaped "?" in a password, it would be part of the password.
    const hint = known.length > 0 && location.startsWith('//') ? '. In a password, write ? as %3F and & as %26' : ''
    throw new Error(`unknown option after "?"; ${scheme}: takes ${known.join(', ') || 'none'}${hint}`)
  }
  return { scheme: scheme.toLowerCase(), location, options, formOptions: new URLSearchParams(query) }
}

export function maxSizeOption({ formOptions }: StoreUri, fallback: string): number {
  const text = formOptions.get('maxSize') ?? fallback
  const size = parseSize(text)
  if (!size) throw new Error(`maxSize must be a size such as '${fallback}', not '${text}'`)
  return size
}

/** The URI without its credentials and options, fit for a log. */
export function redact(uri: string): string {
  // An @ behind a ? is in a password, and there is no telling which of the two the password began before.
  if (/\?.*@/s.test(uri)) return `${/^[a-z\d+.-]+:\/*/i.exec(uri)?.[0] ?? ''}***`
  const bare = uri.replace(/^([a-z\d+.-]+:\/*)?.*@/is, '$1***@').replace(/\?.*/s, '')
  // Mistaken URIs are shown too: .NET's `host,password=secret`, and `//user:secret` without its host.
  return bare.replace(/(pass\w*=).*/is, '$1***').replace(/^([a-z\d+.-]+:\/\/[^:/[]*:)(?!\d*(?:[,/]|$)).*/is, '$1***')
}

export function nameOption(what: string, name: string): string {
  if (!/^[\w.:-]{1,100}$/.test(name)) throw new Error(`the ${what} must be up to 100 letters, digits and _ . : -`)
  return name
}

export interface Endpoint {
  readonly host: string
  readonly port: number
}

export function nameOf({ host, port }: Endpoint): string {
  return `${host}:${port}`
}

export interface NetworkLocation {
  readonly username: string | undefined
  /** Undefined if there is no colon before the @. */
  readonly password: string | undefined
  readonly endpoints: Endpoint[]
  /** The segments after the servers. */
  readonly path: string[]
}

/** Reads `//user:password@host:port,host:port/path`, which `URL` cannot. */
export function parseNetworkLocation(location: string, defaultPort: number): NetworkLocation {
  const [, credentials, servers, path = ''] = /^\/\/(?:(.*)@)?([^/]+)(.*)$/s.exec(location) ?? []
  if (servers === undefined) throw new Error('expected // and a host after the scheme')
  const endpoints = servers.split(',').map((server) => {
    const [, v6, name, port = defaultPort] =
      /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i.exec(server.trim()) ?? []
    const host = v6 ?? name
    if (host === undefined || Number(port) > 65_535) throw new Error('expected each server as host or host:port')
    return { host, port: Number(port) }
  })
  const [username, ...password] = credentials?.split(':') ?? []
  return {
    username: percentDecoded(username ?? '') || undefined,
    password: password.length > 0 ? percentDecoded(password.join(':')) : undefined,
    endpoints,
    path: path.split('/').filter((segment) => segment !== ''),
  }
}

export function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    throw new Error('a % must be written as %25')
  }
}
