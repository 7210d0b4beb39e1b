import { globTest } from '../../config/glob.ts'
import { layered } from '../../config/layers.ts'
import { APPLICATION_NAMES, type Application, PRESETS } from '../../config/presets/presets.ts'
import { TRACKING_COOKIES, TRACKING_PARAMETERS } from '../../config/presets/site.ts'
import type { NameTest, Settings } from '../../config/settings.ts'
import type { Suggestion, Suggestions } from '../shapes.ts'
import type { Cost } from '../tally/costliest.ts'
import { sum } from '../tally/counts.ts'
import type { Clues } from './clues.ts'
import { mismatchNamed, wantsOwnHost } from './host-mismatch.ts'
import { soundsPersonal } from './names.ts'
import { likelyPurgers } from './purgers.ts'
import { type Obstacle, SUGGESTED_TTL } from './what-if.ts'

// No setting here stores what the backend has refused to share, strips a Set-Cookie, or removes a cookie or parameter that
// is not well known. One that lets more requests share comes with the fields that may tell their users apart.

export function suggestionsOf(clues: Clues, settings: Settings): Suggestions {
  const withheld = whyNotShare(settings)
  const suggestions = [
    ...(withheld ? [forHost(clues, settings)] : forSharing(clues, settings)),
    forPurges(clues, settings),
    forHeaders(clues, settings),
  ]
    .filter((suggestion) => suggestion !== undefined)
    .sort((a, b) => b.gain.backendSeconds - a.gain.backendSeconds)
  const config = suggestions.reduce((all: unknown, { settings }) => layered(settings, all), {})
  return { ...total(clues.fetch), suggestions, config: config as Suggestions['config'], withheld }
}

/** With these settings, storing more would also store forms and signed-in pages. */
function whyNotShare({ cache, routes }: Settings): string | null {
  const all = [cache, ...routes.flatMap((route) => route.cache || [])]
  const unless = 'No setting that caches more is offered while'
  if (all.some(({ setCookie }) => setCookie !== 'bypass'))
    return `${unless} \`cache.setCookie\` is set: a form could be shared with one visitor's token.`
  return all.some(({ privateHeaders }) => !privateHeaders.includes('cookie'))
    ? `${unless} \`cache.privateHeaders\` lacks \`cookie\`: signed-in requests would pass for anonymous.`
    : null
}

function forSharing(clues: Clues, settings: Settings): (Suggestion | undefined)[] {
  // An application's preset has all that is safe for it.
  if (settings.preset && settings.preset !== 'site') return []
  const [seen] = commonestFirst(clues.application)
  return seen
    ? [forPreset(seen as Application, clues, settings)]
    : [forHost(clues, settings), forTracking(clues, settings), forLifetime(clues, settings)]
}

const PRESET_RISKS: Readonly<Record<Application, string>> = {
  wordpress:
    'Anonymous visitors see a change up to two minutes late. Cookies that do not look like a session are removed from their page views, so list those that a plug-in reads in `cache.bypassCookies`.',
  mediawiki: 'Edits show late, unless MediaWiki sends its purges to Larder and `purge.allow` lets them in.',
  django:
    "Anonymous visitors see a change up to a minute late. The backend gets the visitor's Host, which `ALLOWED_HOSTS` must list.",
  nextjs:
    'A deploy shows up to a minute late. Visitors with any cookie that is not a well-known tracker go past the cache.',
  rails:
    "Visitors with a session go past the cache. The backend gets the visitor's Host, which `config.hosts` must allow.",
}

function forPreset(preset: Application, clues: Clues, settings: Settings): Suggestion {
  const { defaultTtl, keepCookies, bypassCookies = [], ignoreCookies = [] } = PRESETS[preset].cache
  // Sessions that the preset does not know, and would remove.
  const isKnown = globTest([...(keepCookies ?? ['*']), ...bypassCookies, ...ignoreCookies, ...TRACKING_COOKIES])
  const sessions = usable(clues.cookie, (name) => soundsPersonal(name) && !isKnown(name))
  const cache = {
    ...guardFor(clues, settings, soundsPersonal),
    ...(sessions.length > 0 && { bypassCookies: sessions }),
  }
  const alone = Object.keys(cache).length === 0
  return {
    settings: alone ? { preset } : { preset, cache },
    flags: alone ? `--preset ${preset}` : null,
    sentence: `The backend looks like ${APPLICATION_NAMES[preset]}. Its preset knows which requests are one user's, and lets the others share.`,
    risk: `${PRESET_RISKS[preset]} Give the routes of any other application \`preset: false\`.`,
    gain: total([...wasted(clues), ...avoidable(clues, defaultTtl ? ['tracking', 'lifetime', 'both'] : ['tracking'])]),
  }
}

function forHost(clues: Clues, { upstream }: Settings): Suggestion | undefined {
  if (!upstream || upstream.preserveHost || wasted(clues).length === 0) return undefined
  return {
    settings: { upstream: { preserveHost: true } },
    flags: '--preserve-host',
    sentence: 'The backend redirects or refuses requests, as it would if it expected the Host that visitors ask for.',
    risk: 'A backend that picks its site by Host must know the public name.',
    gain: total(wasted(clues)),
  }
}

function forTracking(clues: Clues, settings: Settings): Suggestion | undefined {
  const cache = trackingLists(clues, settings)
  const gain = total(avoidable(clues, ['tracking']))
  if (gain.requests === 0 || Object.keys(cache).length === 0) return undefined
  return {
    settings: { cache: { ...cache, ...guardFor(clues, settings, soundsPersonal) } },
    flags: null,
    sentence: 'Well-known tracking cookies or parameters keep visitors from sharing a copy.',
    risk: 'The backend no longer sees them on page views. Scripts in the page still do.',
    gain,
  }
}

function forLifetime(clues: Clues, settings: Settings): Suggestion | undefined {
  const gain = total(avoidable(clues, ['lifetime', 'both']))
  if (gain.requests === 0 || settings.cache.defaultTtl > 0) return undefined
  const guard = guardFor(clues, settings, () => true)
  const lists = avoidable(clues, ['both']).length > 0 && trackingLists(clues, settings)
  return {
    settings: { cache: { defaultTtl: `${SUGGESTED_TTL}s`, ...guard, ...lists } },
    flags: null,
    sentence: 'Anonymous visitors ask again and again for pages that state no lifetime.',
    risk: "They see a change up to a minute late. Requests with a cookie or one of `cache.privateHeaders` are not affected. List any page that depends on the visitor's address, or must be live, in `cache.bypassUrls`.",
    gain,
  }
}

function forHeaders({ header }: Clues, settings: Settings): Suggestion | undefined {
  const cache = guardFor({ credential: header }, settings, soundsPersonal)
  if (!cache.privateHeaders) return undefined
  return {
    settings: { cache },
    flags: null,
    sentence:
      'Responses are stored for everyone from requests with headers that sound like credentials. Purge everything after this change.',
    risk: 'Requests with those headers get fewer hits.',
    gain: total([]),
  }
}

function forPurges(clues: Clues, settings: Settings): Suggestion | undefined {
  const { allow } = settings.purge
  const refused = likelyPurgers(clues, settings)
  if (refused.length === 0) return undefined
  const all = [...allow.map((range) => (range === 'unix' ? range : `${range.address}/${range.bits}`)), ...refused]
  return {
    settings: { purge: { allow: all } },
    flags: `--purge-allow ${all.join(',')}`,
    sentence: 'Purges from your own network were refused, so changes did not show.',
    risk: "Whoever can send requests from there can empty the cache. Check that it is your application's address, and not a gateway through which visitors come.",
    gain: total([]),
  }
}

/** The setting that makes requests with the seen fields private, if they are `suspect`. */
function guardFor({ credential }: Clues, { cache }: Settings, suspect: NameTest): { privateHeaders?: string[] } {
  const names = usable(credential, (name) => suspect(name) && !cache.privateHeaders.includes(name))
  return names.length > 0 ? { privateHeaders: [...cache.privateHeaders, ...names] } : {}
}

const MOST_NAMES = 20

/** Clients choose these names, so only a few plain ones get into a config. */
function usable(seen: readonly Cost[] | undefined, wanted: NameTest): string[] {
  return commonestFirst(seen)
    .filter((name) => /^[\w.-]+$/.test(name) && wanted(name))
    .slice(0, MOST_NAMES)
}

function commonestFirst(costs: readonly Cost[] = []): string[] {
  return costs.toSorted((a, b) => b.requests - a.requests).map(({ name }) => name)
}

/** The well-known patterns that match a name which was seen, and is not ignored yet. */
function trackingLists(clues: Clues, { cache }: Settings): { ignoreCookies?: string[]; ignoreQuery?: string[] } {
  const lists = [
    ['ignoreCookies', TRACKING_COOKIES, clues['tracking-cookie']],
    ['ignoreQuery', TRACKING_PARAMETERS, clues['tracking-query']],
  ] as const
  return Object.fromEntries(
    lists.flatMap(([key, patterns, seen = []]) => {
      const names = seen.map(({ name }) => name).filter((name) => !cache[key]?.(name))
      const needed = patterns.filter((pattern) => names.some(globTest([pattern])))
      return needed.length > 0 ? [[key, needed]] : []
    }),
  )
}

function avoidable(clues: Clues, obstacles: readonly Obstacle[]): Cost[] {
  return (clues.avoidable ?? []).filter(({ name }) => obstacles.includes(name as Obstacle))
}

/** The fetches that only brought a redirect or a refusal, for want of the visitor's Host. */
function wasted({ host = [] }: Clues): Cost[] {
  return host.filter(({ name }) => wantsOwnHost(mismatchNamed(name)))
}

function total(costs: readonly Cost[] = []): Suggestion['gain'] {
  return {
    requests: sum(costs.map(({ requests }) => requests)),
    backendSeconds: sum(costs.map(({ milliseconds }) => milliseconds)) / 1000,
  }
}
