/** Settings as a config file would have them. */
export interface Preset {
  readonly upstream?: { readonly preserveHost: boolean }
  readonly cache: PresetCache
  readonly compress?: boolean
  /** They follow the file's routes. Their `cache` keys replace the preset's, lists too. */
  readonly routes?: readonly { readonly path: string | RegExp; readonly cache: PresetCache }[]
}

interface PresetCache {
  readonly defaultTtl?: string | number
  readonly ttl?: string
  readonly maxTtl?: string | undefined
  readonly staleWhileRevalidate?: string | number
  readonly staleIfError?: number
  readonly keep?: number
  readonly refreshAhead?: boolean
  readonly sliceSize?: string
  readonly privateHeaders?: readonly string[]
  readonly ignoreQuery?: readonly string[]
  readonly ignoreCookies?: readonly string[]
  readonly keepCookies?: readonly string[]
  readonly bypassCookies?: readonly string[]
  readonly bypassHeaders?: readonly string[]
  readonly bypassUrls?: readonly string[]
}

/** A preset that gives lifetimes must not take the client of an API for an anonymous visitor. */
export const CREDENTIAL_FIELDS: readonly string[] = [
  'cookie',
  'x-api-key',
  'api-key',
  'x-token',
  'x-api-token',
  'x-auth-token',
  'x-access-token',
]

/** Where a preset removes the cookies that it does not know, it spares those that may be a plug-in's own login. */
export const SESSION_LIKE: readonly string[] = [
  ...['sess', 'login', 'logged', 'auth', 'token', 'jwt', 'member'].flatMap((word) =>
    [word, word.charAt(0).toUpperCase() + word.slice(1), word.toUpperCase()].map((spelling) => `*${spelling}*`),
  ),
  ...['*sid', '*SID'],
]

const STATIC_TYPES = 'css|m?js|map|png|jpe?g|gif|webp|avif|svg|ico|woff2?|ttf|otf|eot'

/** Matches the style sheets, scripts, images and fonts whose paths start like this. */
export function staticFilesIn(folders: RegExp): RegExp {
  return new RegExp(`${folders.source}.*\\.(?:${STATIC_TYPES})$`)
}
