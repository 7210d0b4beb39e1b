/** Settings as a config file would have them. */
export interface Preset {
  readonly upstream?: { readonly preserveHost: boolean }
  readonly cache: PresetCache
  /** They follow the file's routes. Their `cache` keys replace the preset's, lists too. */
  readonly routes?: readonly { readonly path: string | RegExp; readonly cache: PresetCache }[]
}

interface PresetCache {
  readonly defaultTtl?: string
  readonly ttl?: string
  readonly maxTtl?: string | undefined
  readonly staleWhileRevalidate?: string
  readonly ignoreQuery?: readonly string[]
  readonly ignoreCookies?: readonly string[]
  readonly keepCookies?: readonly string[]
  readonly bypassCookies?: readonly string[]
  readonly bypassHeaders?: readonly string[]
  readonly bypassUrls?: readonly string[]
}

const STATIC_TYPES = 'css|m?js|map|png|jpe?g|gif|webp|avif|svg|ico|woff2?|ttf|otf|eot'

/** Matches the style sheets, scripts, images and fonts whose paths start like this. */
export function staticFilesIn(folders: RegExp): RegExp {
  return new RegExp(`${folders.source}.*\\.(?:${STATIC_TYPES})$`)
}
