import { hash } from 'node:crypto'
import { type Locator, pathOf } from '../../http/url.ts'
import { ANY_HOST, commonSpelling } from './spellings.ts'
import { type Labels, tagsOf } from './tags.ts'

// The names by which a purge reaches responses. Stored keys are made from them, so their spelling is fixed.

/** Purges every response of this name: for good, or if `soft`, by making it stale. */
export interface Target {
  readonly name: string
  readonly soft?: boolean | undefined
  /** Whether this instance is to fetch the most valuable of them again. */
  readonly refetch?: boolean | undefined
  /** The URL that it names, if that is too long to be read from the name. */
  readonly url?: Url | undefined
}

export type Url = Pick<Locator, 'host' | 'target'>

const LONGEST_NAME = 200
/** Each prefix of a stored URL is a key, and a crawler can find paths of any depth. */
const MOST_SLASHES = 10
const TOO_DEEP = new RegExp(`^((?:[^/]*/){${MOST_SLASHES}}).+`)

export const EVERYTHING = '*'
/** Nothing has this name. In the feed, it tells every instance to read the list of No-Vary-Search rules. */
export const SEARCH_RULES = 'search-rules'
export const urlName = (host: string, target: string): string => bounded(`u:${host}${target}`)
export const tagName = (tag: string): string => bounded(`t:${tag}`)
export const groupName = (host: string, group: string): string => bounded(`g:${host} ${group}`)
/** A very long or deep prefix is cut short, and so purges more than was asked. */
export const prefixName = (host: string, path: string): string => cutShort(host, path.replace(TOO_DEEP, '$1'))
/** A path with a query is the prefix that ends in its question mark. */
export const pathName = (host: string, path: string): string => cutShort(host, `${path}?`)

const cutShort = (host: string, start: string): string => `p:${host}${start}`.slice(0, LONGEST_NAME)

function bounded(name: string): string {
  return name.length <= LONGEST_NAME ? name : `#${hash('sha256', name, 'base64url')}`
}

export function urlTarget(host: string, target: string): Target {
  const name = urlName(host, target)
  return name.startsWith('u:') ? { name } : { name, url: { host, target } }
}

/** The URL that a purge names, if it names one. */
export function urlIn({ name, url }: Target): Url | undefined {
  const slash = name.startsWith('u:') ? name.indexOf('/') : -1
  return slash < 0 ? url : { host: name.slice(2, slash), target: name.slice(slash) }
}

/** A name that was too long does not show what it stands for. */
export function mayNameUrl(name: string): boolean {
  return name.startsWith('u:') || name.startsWith('#')
}

/** Whether it names one URL on one host, as every write does. */
export function isUrlName(name: string): boolean {
  return name.startsWith('u:') && !name.startsWith(ANY_HOST, 2)
}

/** The names that a response has before it is fetched. */
export function namesOfUrl({ host, target }: Url, spelling = commonSpelling(target), depth = MOST_SLASHES): string[] {
  const names = [EVERYTHING]
  for (const site of [host, ANY_HOST]) {
    const longest = cutShort(site, spelling)
    names.push(urlName(site, spelling))
    for (let end = longest.indexOf('/'), left = depth; end >= 0 && left-- > 0; end = longest.indexOf('/', end + 1))
      names.push(longest.slice(0, end + 1))
    if (longest.length === LONGEST_NAME) names.push(longest)
    if (spelling.includes('?')) names.push(pathName(site, pathOf(spelling)))
  }
  return names
}

/** The names that only its head tells. */
export function namesOfLabels({ host }: Url, labels: Labels, tagHeaders: readonly string[]): string[] {
  return tagsOf(labels, tagHeaders)
    .map(tagName)
    .concat(labels.groups.map((group) => groupName(host, group)))
}
