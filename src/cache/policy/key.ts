import { createHash, hash } from 'node:crypto'
import type { CacheSettings } from '../../config/settings.ts'
import { splitTarget } from '../../http/url.ts'
import type { CacheRequest } from './request.ts'

export interface CacheKey {
  /** Names one list of variants. Latin1. */
  readonly id: string
  readonly host: string
  readonly target: string
  /** Keeps its entries out of a memory tier that has a store behind it, since a video's slices are read once each. */
  readonly prefersStore?: true
}

export function keyOf(request: CacheRequest): CacheKey {
  const { host, target, partition, settings } = request
  let id = request.url
  // No target holds a space, so a URL cannot pass for another's partition.
  if (partition !== '') id += ` ${partition}`
  if (request.method === 'QUERY') id += ` query=${request.queryDigest}`
  // Hashed, because it is often cut from a cookie.
  if (settings.key) id += ` key=${hash('sha256', customKey(request), 'base64url')}`
  return { id, host, target }
}

/** The key as far as its id tells. */
export function keyWithId(id: string): CacheKey {
  const hostStart = id.indexOf('//') + 2
  const [hostEnd, urlEnd] = [id.indexOf('/', hostStart), id.indexOf(' ')]
  return { id, host: id.slice(hostStart, hostEnd), target: id.slice(hostEnd, urlEnd < 0 ? id.length : urlEnd) }
}

/** RFC 9110 §8: the fields that say how to read a body. */
const ABOUT_THE_QUERY = ['content-type', 'content-encoding', 'content-language', 'content-location']

/** Nothing is normalised: only the upstream knows which two queries mean the same. */
export function queryDigest(request: CacheRequest, body: Buffer): string {
  const about = JSON.stringify(ABOUT_THE_QUERY.map((name) => request.forwardedField(name)))
  return createHash('sha256').update(about).update(body).digest('base64url')
}

/** What `cache.key` makes of the request. */
export function customKey(request: CacheRequest): string {
  const value: unknown = request.settings.key?.(request.info())
  // Turning a promise or an object into text would give every user the same key.
  if (typeof value === 'object' && value !== null) throw new TypeError('cache.key must return a string')
  return String(value ?? '')
}

/** Applies `ignoreQuery` and `sortQuery`. What remains keeps its bytes. */
export function cacheableTarget(target: string, { ignoreQuery, sortQuery }: CacheSettings): string {
  if (!ignoreQuery && !sortQuery) return target
  const [path, search] = splitTarget(target)
  if (search === '') return target
  const pairs = parametersOf(search)
  const kept = ignoreQuery ? pairs.filter((pair) => !ignoreQuery(nameOf(pair))) : pairs
  if (sortQuery) kept.sort((a, b) => Number(nameOf(a) > nameOf(b)) - Number(nameOf(a) < nameOf(b)))
  return kept.length === 0 ? path : `${path}?${kept.join('&')}`
}

/** The `name=value` pairs of a query that starts with its question mark. */
export function parametersOf(search: string): string[] {
  return search === '' ? [] : search.slice(1).split('&')
}

export function nameOf(pair: string): string {
  return pair.split('=', 1)[0] as string
}
