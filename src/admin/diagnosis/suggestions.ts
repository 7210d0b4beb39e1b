import { globTest } from '../../config/glob.ts'
import { layered } from '../../config/layers.ts'
import { APPLICATION_NAMES, type Application, PRESETS } from '../../config/presets/presets.ts'
import { TRACKING_COOKIES, TRACKING_PARAMETERS } from '../../config/presets/site.ts'
import type { AddressRange, Settings } from '../../config/settings.ts'
import { AddressList } from '../../proxy/address-list.ts'
import type { Suggestion, Suggestions } from '../shapes.ts'
import type { Cost } from '../tally/costliest.ts'
import { sum } from '../tally/counts.ts'
import type { Clues } from './clues.ts'
import { mismatchNamed, wantsOwnHost } from './host-mismatch.ts'
import { type Obstacle, SUGGESTED_TTL } from './what-if.ts'

// Only settings that cannot give one user's response to another are ever offered. So there is none here that stores
// what the backend has refused to share, strips a Set-Cookie, or removes a cookie or parameter that is not well known.

export function suggestionsOf(clues: Clues, settings: Settings): Suggestions {
  const { preset } = settings
  const seen = [...(clues.application ?? [])].sort((a, b) => b.requests - a.requests)[0]?.name as
    | Application
    | undefined
  // An application's preset has all that is safe for it.
  const general = (): (Suggestion | undefined)[] =>
    seen
      ? [forPreset(seen, clues)]
      : [forHost(clues, settings), forTracking(clues, settings), forLifetime(clues, settings)]
  const suggestions = [...(preset && preset !== 'site' ? [] : general()), forPurges(clues, settings)]
    .filter((suggestion) => suggestion !== undefined)
    .sort((a, b) => b.gain.backendSeconds - a.gain.backendSeconds)
  const config = suggestions.reduce((all: unknown, { settings }) => layered(settings, all), {})
  return { ...total(clues.fetch), suggestions, config: config as Suggestions['config'] }
}

const PRESET_RISKS: Readonly<Record<Application, string>> = {
  wordpress:
    'Anonymous visitors see a change up to two minutes late. Cookies that do not look like a session are removed from their page views, so list those that a plug-in reads in `cache.keepCookies`.',
  mediawiki: 'Edits show late, unless MediaWiki sends its purges to Larder and `purge.allow` lets them in.',
  django:
    "Anonymous visitors see a change up to a minute late. The backend gets the visitor's Host, which `ALLOWED_HOSTS` must list.",
  nextjs:
    'A deploy shows up to a minute late. Visitors with any cookie that is not a well-known tracker go past the cache.',
  rails:
    "Visitors with a session go past the cache. The backend gets the visitor's Host, which `config.hosts` must allow.",
}

function forPreset(preset: Application, clues: Clues): Suggestion | undefined {
  const guesses = PRESETS[preset].cache.defaultTtl !== undefined
  const guard = guesses ? guardFor(clues, ['authorization', 'cookie']) : {}
  if (!guard) return undefined
  const guarded = 'privateHeaders' in guard
  return {
    settings: { preset, ...(guarded && { cache: guard }) },
    flags: guarded ? null : `--preset ${preset}`,
    sentence: `The backend looks like ${APPLICATION_NAMES[preset]}. Its preset knows which requests are one user's, and lets the others share.`,
    risk: PRESET_RISKS[preset],
    gain: total([...wasted(clues), ...avoidable(clues, guesses ? ['tracking', 'lifetime', 'both'] : ['tracking'])]),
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
    settings: { cache },
    flags: null,
    sentence: 'Well-known tracking cookies or parameters keep visitors from sharing a copy.',
    risk: 'The backend no longer sees them on page views. Scripts in the page still do.',
    gain,
  }
}

function forLifetime(clues: Clues, settings: Settings): Suggestion | undefined {
  const gain = total(avoidable(clues, ['lifetime', 'both']))
  const guard = guardFor(clues, settings.cache.privateHeaders)
  // Without `cookie` among them, a signed-in request would pass for an anonymous one.
  const isGuarded = guard && settings.cache.privateHeaders.includes('cookie')
  if (gain.requests === 0 || settings.cache.defaultTtl > 0 || !isGuarded) return undefined
  const lists = avoidable(clues, ['both']).length > 0 && trackingLists(clues, settings)
  return {
    settings: { cache: { defaultTtl: `${SUGGESTED_TTL}s`, ...guard, ...lists } },
    flags: null,
    sentence: 'Anonymous visitors ask again and again for pages that state no lifetime.',
    risk: "They see a change up to a minute late. Signed-in users are not affected. List any page that depends on the visitor's address, or must be live, in `cache.bypassUrls`.",
    gain,
  }
}

const NEARBY = new AddressList([
  ...['127.0.0.0/8', '10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16'].map((range) => rangeOf(range, 'ipv4')),
  ...['::1/128', 'fc00::/7'].map((range) => rangeOf(range, 'ipv6')),
])

function rangeOf(range: string, family: 'ipv4' | 'ipv6'): AddressRange {
  const [address = '', bits] = range.split('/')
  return { address, bits: Number(bits), family }
}

/** Anyone can send a purge, so only addresses on a private network are offered, and no proxy's. */
function forPurges({ purge = [] }: Clues, { purge: { allow } }: Settings): Suggestion | undefined {
  const allowed = new AddressList(allow)
  const names = purge.map(({ name }) => name)
  const refused = names.filter((name) => NEARBY.has(name) && !allowed.has(name) && !names.includes(`${name} relayed`))
  if (refused.length === 0) return undefined
  const all = [
    ...allow.map((range) => (range === 'unix' ? range : `${range.address}/${range.bits}`)),
    ...refused.slice(0, 10),
  ]
  return {
    settings: { purge: { allow: all } },
    flags: `--purge-allow ${all.join(',')}`,
    sentence: 'Purges from your own network were refused, so changes did not show.',
    risk: "Whoever can send requests from there can empty the cache. Check that it is your application's address, and not a gateway through which visitors come.",
    gain: total([]),
  }
}

const MOST_CREDENTIALS = 20

/** The setting that keeps a guessed lifetime away from requests with other credentials. Undefined if there are too many. */
function guardFor({ credential = [] }: Clues, known: readonly string[]): { privateHeaders?: string[] } | undefined {
  const names = credential.map(({ name }) => name).filter((name) => !known.includes(name))
  if (names.length > MOST_CREDENTIALS || names.some((name) => name.includes('*'))) return undefined
  return names.length > 0 ? { privateHeaders: [...known, ...names] } : {}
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
