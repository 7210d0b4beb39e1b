import { ANY_HOST } from '../../cache/policy/spellings.ts'
import { APPLICATION_TAG_FIELDS, labelsOf, listedTags } from '../../cache/policy/tags.ts'
import { Failure } from '../../http/failure.ts'
import { type Fields, members } from '../../http/fields.ts'
import { canonicalHost } from '../../http/url.ts'
import type { ProxyRequest } from '../proxy-request.ts'
import type { Purge } from '../purge.ts'
import {
  hostsInPattern,
  matchesEverything,
  type Reach,
  reachOfPattern,
  reachOfWildcard,
  tagsInPattern,
} from './patterns.ts'
import { isPurgeAll, type PurgeRules } from './rules.ts'

// An application cannot adapt its purges, and seldom reads the answer. So what cannot be done exactly is widened,
// and what cannot be read is refused. Nothing is ever narrowed.

const SOFT_TAG_FIELD = 'xkey-softpurge'
const LIST_FIELDS = ['xkey', 'xkey-purge', SOFT_TAG_FIELD, 'surrogate-key', 'cache-tag']
const PATTERN_FIELDS = [
  ...APPLICATION_TAG_FIELDS,
  'x-cache-tags-pattern',
  'x-magento-tags-pattern',
  'apiplatform-ban-regex',
]
const SOFT_FIELDS = ['soft-purge', 'fastly-soft-purge']
const METHOD_FIELDS = ['x-purge-method', 'x-vc-purge-method']
const BAN_FIELDS = ['x-url', 'x-host', 'x-content-type']

/** Names that suggest another dialect's way of saying what to purge. */
const PURGE_LIKE =
  /purge|invalidat|regex|pattern|xkey|surrogate-key|cache-group|(?:^|[-_])(?:ban|tags?|flush|clear)(?:[-_]|$)|^(?:key|x-url|x-pool)$/
/** Those that do so beyond doubt. Beside a URL of its own, any other may just be a remark, such as X-Purge-Reason. */
const SURELY_PURGE = /regex|pattern|(?:^|[-_])ban(?:[-_]|$)|(?:purge|invalidate|cache)[-_]?(?:tags?|keys|groups)/
/** Credentials, a repeat of Host, and what tracing adds to every request. */
const HARMLESS = /(?:token|secret|password|auth|authorization|purge-key|purge-host)$|^x-datadog-/

/** An address, a name with a port or without a dot, or an internal name: how an application calls its cache. */
const MAY_BE_OWN_ADDRESS = /:|^[\d.]+$|^[^.]+$|\.(?:local|localhost|internal|svc)\.?$/

const WHOLE_HOST: Reach = { kind: 'prefixes', target: '/' }

/** What the request asks for. Throws a Failure that says what cannot be read. */
export function purgeIn(request: ProxyRequest, rules: PurgeRules): Purge {
  const { method, fields, target } = request
  if (fields.has('clear-cache')) return { all: true }
  const tagFields = [...new Set([...LIST_FIELDS, ...PATTERN_FIELDS, ...rules.tagHeaders])]
  refuseUnknown(request, tagFields)
  const present = tagFields.filter((name) => fields.has(name))
  const soft =
    (present.length === 1 && present[0] === SOFT_TAG_FIELD) ||
    SOFT_FIELDS.some((name) => /^(?:1|true)$/i.test(fields.get(name) ?? ''))

  const byUrl = method === 'PURGE' || method === 'GET'
  if (present.length > 0) {
    // X-Url and X-Host can only narrow a ban of tags. A target may be meant beside them.
    const beside = byUrl ? target !== '/' && targetIn(request, rules) : wildcardIn(request)
    return { ...beside, ...tagsIn(request, present), soft }
  }
  const odd = METHOD_FIELDS.find((name) => !/^(?:default|exact|regex)$/i.test(fields.get(name) ?? 'default'))
  if (odd) throw refusal(`${odd}: expected default, exact or regex`)
  return { ...(byUrl ? targetIn(request, rules) : banIn(request)), soft }
}

function refusal(cause: string): Failure {
  return new Failure('bad-request', cause)
}

/** Purging the URL alone, when the request says more, would look like success. */
function refuseUnknown({ method, fields, target }: ProxyRequest, tagFields: readonly string[]): void {
  const known = [...tagFields, ...SOFT_FIELDS, ...METHOD_FIELDS, ...(method === 'BAN' ? BAN_FIELDS : [])]
  const telling = method === 'PURGE' && target !== '/' ? SURELY_PURGE : PURGE_LIKE
  const unknown = fields.names.find((name) => telling.test(name) && !HARMLESS.test(name) && !known.includes(name))
  if (unknown) throw refusal(`${unknown}: not understood in a ${method}. If it holds tags, add it to purge.tagHeaders`)
}

function tagsIn({ method, fields }: ProxyRequest, names: readonly string[]): Purge {
  if (names.some((name) => fields.all(name).some(matchesEverything))) return { all: true }
  const sendsLists = method === 'PURGETAGS' || method === 'PURGEKEYS'
  const tags = names.flatMap((name) => {
    const found = fields.all(name).flatMap((value) => {
      const alternatives = tagsInPattern(value)
      // A list may hold any character, but a bar in it may also be how Drupal joins tags.
      if (sendsLists || LIST_FIELDS.includes(name)) return [value, ...members(value), ...(alternatives ?? [])]
      if (!alternatives) throw refusal(`${name}: expected whole tags, as in a|b or (^|,)(a|b)(,|$), or .* for all`)
      return alternatives
    })
    const listed = found.flatMap(listedTags)
    if (listed.some((tag) => tag.endsWith('*'))) throw refusal(`${name}: expected whole tags, without a wildcard`)
    if (listed.length === 0) throw refusal(`${name}: expected at least one tag`)
    return listed
  })
  // Also as a response's fields are read, so that a purge always hits a response with the same field.
  return { tags: [...new Set([...tags, ...labelsOf(fields).tags])] }
}

/** A PURGE, or a GET of a WordPress plug-in. */
function targetIn(request: ProxyRequest, { hasPurgeUrls, hasPreset }: PurgeRules): Purge {
  const { method, fields, host, target } = request
  if (isPurgeAll(target)) {
    if (hasPurgeUrls) return { all: true }
    throw refusal('/purgeall belongs to the wordpress preset. Send Clear-Cache: true to purge everything')
  }
  const named = hasPurgeUrls && target.startsWith('/purge/') ? [target.slice('/purge'.length)] : []
  const reaches = (method === 'GET' ? named : [...named, target]).map((one) => reachOfTarget(one, fields))
  const hosts = [host, ...(fields.has('x-host') ? hostsOf(request) : [])]
  return onHosts(request, hasPreset ? widened(hosts) : hosts, reaches)
}

function reachOfTarget(target: string, fields: Fields): Reach {
  const name = METHOD_FIELDS.find((field) => fields.get(field)?.toLowerCase() === 'regex')
  if (!name) return reachOfWildcard(target) ?? { kind: 'urls', target }
  const reach = reachOfPattern(target)
  if (!reach) throw refusal(`${name}: expected a path in which only .* and .+ are special`)
  return reach
}

/** A request without tags that is not a PURGE. X-Content-Type could only narrow it. */
function banIn(request: ProxyRequest): Purge {
  const { method, fields } = request
  if (method === 'PURGEKEYS') throw refusal('PURGEKEYS: expected tags in xkey-purge or xkey-softpurge')
  if (method === 'PURGETAGS') throw refusal('PURGETAGS: expected tags in X-Cache-Tags')
  if (BAN_FIELDS.some((name) => fields.has(name))) {
    return onHosts(request, widened(hostsOf(request)), [reachOfBan(fields.get('x-url') ?? '.*')])
  }
  const wildcard = wildcardIn(request)
  if (!wildcard) throw refusal('BAN: expected tags, X-Url, X-Host, or a target with a *')
  return wildcard
}

/** Those in X-Host. To a BAN it is a pattern, so there a plain name may match other hosts too. */
function hostsOf({ method, scheme, fields }: ProxyRequest): string[] {
  const written = fields.get('x-host') ?? ''
  const named = hostsInPattern(written) ?? [method === 'BAN' ? ANY_HOST : written]
  return named.map((host) => canonicalHost(host, scheme) ?? ANY_HOST)
}

function reachOfBan(pattern: string): Reach {
  if (matchesEverything(pattern)) return WHOLE_HOST
  const anchored = pattern.startsWith('^')
  const reach = reachOfPattern(anchored ? pattern.slice(1) : pattern)
  if (!reach) throw refusal('x-url: expected a path such as ^/news/ or ^/about$, in which only .* and .+ are special')
  // Without its anchor, `/news/` matches `/en/news/` too.
  return anchored ? reach : WHOLE_HOST
}

function wildcardIn(request: ProxyRequest): Purge | undefined {
  const reach = reachOfWildcard(request.target)
  return reach && onHosts(request, widened([request.host]), [reach])
}

/** A host that may be Larder's own address tells nothing of the site, and so stands for every host. */
function widened(hosts: readonly string[]): readonly string[] {
  return hosts.some((host) => MAY_BE_OWN_ADDRESS.test(host)) ? [...hosts, ANY_HOST] : hosts
}

function onHosts({ scheme }: ProxyRequest, hosts: readonly string[], reaches: readonly Reach[]): Purge {
  if (hosts.includes(ANY_HOST) && reaches.some(({ kind, target }) => kind === 'prefixes' && target === '/'))
    return { all: true }
  const of = (wanted: Reach['kind']): Purge['urls'] =>
    reaches.flatMap(({ kind, target }) => (kind === wanted ? hosts.map((host) => ({ scheme, host, target })) : []))
  return { urls: of('urls'), paths: of('paths'), prefixes: of('prefixes') }
}
