// The configuration after checking, with every default filled in. Durations are milliseconds and sizes are bytes.

/** What `cache.key` is given. */
export interface RequestInfo {
  readonly method: string
  /** The client-facing URL. */
  readonly url: string
  readonly scheme: 'http' | 'https'
  /** In lower case, with the port unless it is the default. */
  readonly host: string
  readonly path: string
  readonly query: URLSearchParams
  /** By lower-case name, with repeats joined, as the upstream will get them. */
  readonly headers: Readonly<Record<string, string | undefined>>
  /** The client's address. */
  readonly client: string
}

export type NameTest = (name: string) => boolean

export interface CacheSettings {
  readonly defaultTtl: number
  readonly heuristicTtl: number
  readonly ttl?: number | undefined
  readonly staleWhileRevalidate: number
  readonly staleIfError: number
  readonly keep: number
  /** In lower case. Always holds `authorization`. */
  readonly privateHeaders: readonly string[]
  readonly setCookie: 'bypass' | 'strip' | 'store'
  readonly allowReload: boolean
  readonly ignoreQuery?: NameTest | undefined
  readonly ignoreCookies?: NameTest | undefined
  readonly sortQuery: boolean
  readonly key?: ((request: RequestInfo) => string | undefined) | undefined
  readonly maxObjectSize: number
  readonly maxVariants: number
}

export interface ListenSettings {
  /** Undefined for every interface. */
  readonly host: string | undefined
  readonly port: number
}

export interface UpstreamSettings {
  readonly servers: readonly URL[]
  readonly preserveHost: boolean
  readonly connectTimeout: number
  readonly responseTimeout: number
  readonly readTimeout: number
}

export interface StoreSettings {
  readonly meta: string
  readonly entity: string
  readonly hotSize: number
  readonly timeout: number
}

export interface Limits {
  readonly maxUrlSize: number
  readonly maxHeaderSize: number
  readonly maxHeaders: number
  readonly maxBodySize: number
  readonly maxConnections: number
  readonly headerTimeout: number
  readonly bodyTimeout: number
  readonly sendTimeout: number
  readonly idleTimeout: number
  readonly shutdownTimeout: number
}

export type AddressRange =
  'unix' | { readonly address: string; readonly bits: number; readonly family: 'ipv4' | 'ipv6' }

export interface LogSettings {
  readonly level: 'debug' | 'info' | 'warn' | 'error' | 'silent'
  readonly access: boolean
  readonly file?: string | undefined
}

export interface AdminSettings {
  readonly listen: ListenSettings
  readonly token?: string | undefined
}

export interface Settings {
  /** Where relative paths start. */
  readonly baseDir: string
  readonly listen: readonly ListenSettings[]
  readonly upstream: UpstreamSettings
  readonly stores: StoreSettings
  readonly cache: CacheSettings
  readonly limits: Limits
  readonly trustedProxies: readonly AddressRange[]
  readonly purge: { readonly allow: readonly AddressRange[] }
  readonly admin: AdminSettings | false
  readonly log: LogSettings
}
