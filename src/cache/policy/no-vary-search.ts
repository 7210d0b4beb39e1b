import { type Dictionary, parseDictionary } from 'structured-headers'
import { memoised } from '../../http/memo.ts'
import type { ResponseHead } from '../../http/message.ts'
import { redirectTarget } from '../../http/redirect.ts'
import { type Locator, splitTarget } from '../../http/url.ts'
import { type CacheKey, nameOf, parametersOf } from './key.ts'
import { type Target, type Url, urlIn, urlName } from './names.ts'
import { commonSpelling } from './spellings.ts'

// draft-ietf-httpbis-no-vary-search: a response names the differences in a query that do not change it.

/** Which parts of a query count. Fields that mean the same give equal rules. */
export interface SearchRule {
  /** Decoded as `normalised` does it, and sorted. */
  readonly names: readonly string[]
  /** Whether `names` are the only parameters that count, or the only ones that do not. */
  readonly only: boolean
  readonly anyOrder: boolean
}

/** A rule that all instances know, so that their purges reach what is stored under it. */
export interface ListedRule extends SearchRule {
  /** A part of its keys. A rule that is listed anew gets another, since purges may have passed it by meanwhile. */
  readonly token: string
  /** It stays listed at least this long. */
  readonly until: number
}

/** The key that all URLs have in common which a rule takes for the same. */
export interface RuleKey extends CacheKey {
  readonly rule: ListedRule
  /** The request's own key. */
  readonly exact: CacheKey
  /** Whether the rule has dropped or moved any of the request's parameters. */
  readonly isReduced: boolean
}

export const NO_VARY_SEARCH = 'no-vary-search'

const LONGEST_FIELD = 4096
const IS_PLAIN = /^[\w.~-]*$/

export function isRuleKey(key: CacheKey): key is RuleKey {
  return 'rule' in key
}

export function isReduced(key: CacheKey): boolean {
  return isRuleKey(key) && key.isReduced
}

export function exactKey(key: CacheKey): CacheKey {
  return isRuleKey(key) ? key.exact : key
}

export function sameRule(a: SearchRule, b: SearchRule): boolean {
  return a.only === b.only && a.anyOrder === b.anyOrder && a.names.join('&') === b.names.join('&')
}

/** The rule of a response for this URL. Undefined if it has none, or one that changes nothing. */
export function ruleOf(
  response: Pick<ResponseHead, 'status' | 'fields'>,
  url: Locator & { readonly isForSlices?: boolean },
): SearchRule | 'unusable' | undefined {
  const value = response.fields.get(NO_VARY_SEARCH)
  if (value === undefined || url.isForSlices) return undefined
  const rule = ruleIn(value)
  if (rule === 'unusable') return rule
  if (!rule.only && !rule.anyOrder && rule.names.length === 0) return undefined
  // Stored for the URL that it leads to as well, a redirect would never end.
  const to = redirectTarget(response, url)
  const loops = to?.host === url.host && to.scheme === url.scheme && isEquivalent(to.target, url.target, rule)
  return loops ? 'unusable' : rule
}

export function isReadableRule(value: string): boolean {
  return ruleIn(value) !== 'unusable'
}

const ruleIn = memoised((value): SearchRule | 'unusable' => {
  try {
    return (value.length <= LONGEST_FIELD && ruleFrom(parseDictionary(value))) || 'unusable'
  } catch {
    return 'unusable'
  }
})

/** Earlier drafts write `params, except=("a")`, and later ones `except=("a")` alone. */
function ruleFrom(dictionary: Dictionary): SearchRule | undefined {
  const [anyOrder = false, params, except] = ['key-order', 'params', 'except'].map((name) => dictionary.get(name)?.[0])
  if (typeof anyOrder !== 'boolean') return undefined
  if (except !== undefined && params !== undefined && params !== true) return undefined
  const list = except ?? (params === undefined || typeof params === 'boolean' ? [] : params)
  const names = Array.isArray(list) ? list.map(([name]) => name) : undefined
  if (!names?.every((name) => typeof name === 'string')) return undefined
  return { names: [...new Set(names.map(normalised))].sort(), only: except !== undefined || params === true, anyOrder }
}

/** One spelling for each run of bytes. The draft reads them as UTF-8, which would take `%E8` and `%E9` for the same. */
function normalised(text: string): string {
  if (IS_PLAIN.test(text)) return text
  return text.replace(/%[\da-f]{2}|[^\w.~-]/gi, (found) => {
    const byte = found === '+' ? 0x20 : found.length === 1 ? found.charCodeAt(0) : Number.parseInt(found.slice(1), 16)
    const char = String.fromCharCode(byte)
    return IS_PLAIN.test(char) ? char : `%${byte.toString(16).padStart(2, '0')}`
  })
}

function reduce(target: string, { names, only, anyOrder }: SearchRule): { target: string; isReduced: boolean } {
  const [path, search] = splitTarget(target)
  const all = parametersOf(search)
    .filter((pair) => pair !== '')
    .map((pair) => {
      const name = nameOf(pair)
      return { name: normalised(name), value: pair.slice(name.length + 1) }
    })
  const kept = all.filter(({ name }) => names.includes(name) === only)
  if (anyOrder) kept.sort((a, b) => Number(a.name > b.name) - Number(a.name < b.name))
  const query = kept.map(({ name, value }) => `${name}=${normalised(value)}`).join('&')
  return { target: `${path}?${query}`, isReduced: all.some((pair, index) => pair !== kept[index]) }
}

/** Whether a response at this key stands for a request with that target. */
export function covers(key: CacheKey, target: string): boolean {
  return isRuleKey(key) ? isEquivalent(key.exact.target, target, key.rule) : key.target === target
}

function isEquivalent(a: string, b: string, rule: SearchRule): boolean {
  return reduce(a, rule).target === reduce(b, rule).target
}

/** The rule's token stands where a fragment would, so no request has this target, and no other rule. */
export function keyUnder(rule: ListedRule, exact: CacheKey): RuleKey {
  const { id, host } = exact
  const { target: reduced, isReduced } = reduce(exact.target, rule)
  const target = `${reduced}#${rule.token}`
  const start = id.indexOf('/', 'https://'.length)
  return {
    id: id.slice(0, start) + target + id.slice(start + exact.target.length),
    host,
    target,
    rule,
    exact,
    isReduced,
  }
}

/** What purges of URLs must name as well, to reach the responses that these rules let stand for them. */
export function targetsUnder(rules: readonly ListedRule[], targets: Iterable<Target>): Target[] {
  const nameUnder = (rule: ListedRule, { host, target }: Url): string =>
    urlName(host, commonSpelling(`${reduce(target, rule).target}#${rule.token}`))
  const found = new Map<string, Target>()
  for (const purged of rules.length > 0 ? targets : []) {
    const [url, { soft, refetch }] = [urlIn(purged), purged]
    if (!url || url.target.includes('#')) continue
    for (const name of rules.map((rule) => nameUnder(rule, url))) found.set(`${soft}${name}`, { name, soft, refetch })
  }
  return [...found.values()]
}
