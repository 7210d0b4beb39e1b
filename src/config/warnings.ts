import { isHeapUri } from '../../stores/registry.ts'
import { parseSize } from '../../stores/size.ts'
import { hasCompressor, takesDictionary } from '../zlib-features.ts'
import { APPLICATION_NAMES, type Application } from './presets/presets.ts'
import type { CacheSettings, Settings } from './settings.ts'

const HASH = '0123456789abcdef0123456789abcdef'

/** Examples of the cookies by which each application tells its visitors apart. */
const OWN_COOKIES: Readonly<Record<Application, readonly string[]>> = {
  wordpress: ['wordpress_logged_in_', 'wp-postpass_', 'comment_author_', 'wp_woocommerce_session_'].map(
    (name) => name + HASH,
  ),
  mediawiki: ['my_wiki_session', 'my_wikiUserID', 'my_wikiToken'],
  django: ['sessionid', 'csrftoken', 'messages'],
  nextjs: ['authjs.session-token', '__Secure-authjs.session-token', 'next-auth.session-token', 'session'],
  rails: ['_app_session', '_session_id', 'remember_user_token'],
}

const OTHER_SESSIONS = ['connect.sid', 'sessionid', 'session', 'PHPSESSID', 'JSESSIONID', 'laravel_session']

const NEXT_TO_NOTHING = 16_384

/** The settings that are valid, but probably do harm. */
export function warningsOf(settings: Settings): string[] {
  const { preset, cache, purge, stores } = settings
  const others = [
    cache.ignoreDirectives.some((name) => name === 'private' || name === 'no-store') &&
      'cache.ignoreDirectives at the top level could also store forms and personal pages. Set it on routes that have none',
    preset === 'nextjs' &&
      cache.ignoreQuery?.('_rsc') &&
      'cache.ignoreQuery matches _rsc, so Next.js would redirect without end',
    preset === 'wordpress' &&
      cache.ttl !== undefined &&
      'cache.ttl also keeps the pages that WordPress marks no-cache. Set cache.defaultTtl instead',
    [settings, ...settings.routes].some(({ esi }) => esi === 'always') &&
      "esi is 'always', so tags that users get into a page are run too. Use true if the backend can send Surrogate-Control",
    purge.refetch &&
      stores.hotSize === 0 &&
      (settings.workers > 1 || ![stores.meta, stores.entity].every(isHeapUri)) &&
      'purge.refetch chooses among the responses in memory, and with a stores.hotSize of 0 there are none',
    settings.tracing?.endpoint.includes(':4317/') &&
      'tracing.endpoint has the port of OTLP over gRPC. Larder exports over HTTP, which is usually on 4318',
    purge.allow.some((range) => range !== 'unix' && range.bits === 0) && 'purge.allow lets anyone empty the cache',
  ]
  return [
    ...cookieWarnings(settings),
    ...compressWarnings(settings),
    ...unitWarnings(stores),
    ...others.filter((warning) => typeof warning === 'string'),
  ]
}

/** A cache of a few kB holds next to nothing, so its size was probably meant in MB. */
function unitWarnings({ hotSize, meta, entity }: Settings['stores']): string[] {
  const maxSizes = [...new Set([meta, entity])].map((uri) =>
    parseSize(new URLSearchParams(uri.split('?')[1]).get('maxSize') ?? ''),
  )
  const sizes = [['stores.hotSize', hotSize] as const, ...maxSizes.map((size) => ["a store's maxSize", size] as const)]
  return sizes
    .filter(([, size]) => size && size <= NEXT_TO_NOTHING)
    .map(([name, size]) => `${name} is ${size} bytes, which holds next to nothing. For megabytes, end the size in mb`)
}

/** What `compress` asks for, and cannot have. Each is said once, however many routes ask. */
function compressWarnings({ compress, routes }: Settings): string[] {
  const node = `Node ${process.versions.node}`
  const warnings = [compress, ...routes.map((route) => route.compress)].flatMap((own) => {
    if (!own) return []
    const { encodings, dictionaries } = own
    const usable = (['br', 'zstd'] as const).filter((name) => encodings?.includes(name) !== false)
    const lacksDeltas = dictionaries.length > 0 && !usable.some((name) => takesDictionary(name))
    return [
      encodings?.includes('zstd') &&
        !hasCompressor('zstd') &&
        `compress.encodings has zstd, which ${node} lacks, so it is left out`,
      lacksDeltas &&
        `compress.dictionaries needs br on Node 24.15 or zstd on Node 22.19. With these encodings on ${node}, responses get ordinary compression`,
    ]
  })
  return [...new Set(warnings.filter((warning) => typeof warning === 'string'))]
}

/** The ways in which the settings could give one visitor another's page, or take a visitor's session away. */
function cookieWarnings({ preset, cache, routes }: Settings): string[] {
  const application = preset === 'site' ? undefined : preset
  const warnings = [ignoredSession(cache, application), ...sharing(cache, application).map((text) => `cache.${text}`)]
  // A route that removes every cookie is how assets are cached, so of routes only sharing is worth a word.
  routes.forEach((route, index) => {
    const own = route.cache ? sharing(route.cache, application) : []
    for (const text of own) if (!warnings.includes(`cache.${text}`)) warnings.push(`routes[${index}].cache.${text}`)
  })
  return warnings.filter((warning) => warning !== undefined)
}

function ignoredSession(cache: CacheSettings, application: Application | undefined): string | undefined {
  const known = application ? OWN_COOKIES[application] : [...OTHER_SESSIONS, ...Object.values(OWN_COOKIES).flat()]
  const ignored = known.find((name) => cache.ignoreCookies?.(name))?.replace(HASH, '…')
  if (ignored) {
    const backend = application ? APPLICATION_NAMES[application] : 'a backend that uses it'
    const effect = ignored === 'csrftoken' ? 'look new, and their open forms void,' : 'look anonymous'
    return `cache.ignoreCookies matches ${ignored}, so visitors who have that cookie would ${effect} to ${backend}`
  }
  const { keepCookies, bypassCookies } = cache
  const dropped = application && known.find((name) => keepCookies && !keepCookies(name) && !bypassCookies?.(name))
  if (dropped) return `cache.keepCookies removes ${dropped}, which ${APPLICATION_NAMES[application]} needs to see`
  if (!keepCookies || bypassCookies || known.some(keepCookies)) return undefined
  return "cache.keepCookies removes every well-known session cookie. Unless it keeps the backend's own, signed-in users will look anonymous"
}

function sharing(cache: CacheSettings, application: Application | undefined): string[] {
  const { privateHeaders, setCookie, ignoreCookies, bypassCookies } = cache
  const warnings: string[] = []
  // Only a lone star matches no name at all.
  const cookiesGetThrough = !ignoreCookies?.('') && !bypassCookies?.('')
  if (!privateHeaders.includes('cookie') && cookiesGetThrough)
    warnings.push("privateHeaders lacks 'cookie', so responses to requests with cookies are shared with everyone")
  if (setCookie === 'store')
    warnings.push("setCookie is 'store', so a cookie that is set for one visitor is given to all")
  if (setCookie === 'strip' && (application === 'django' || application === 'rails'))
    warnings.push("setCookie is 'strip', so a form's page could be stored, and one visitor's CSRF token given to all")
  return warnings
}
