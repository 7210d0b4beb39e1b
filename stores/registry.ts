import { resolve } from 'node:path'
import type { EntityStore, StoreContext, StoreFactory } from './contract.ts'
import { DiskStore } from './disk/disk-store.ts'
import { HeapStore } from './heap.ts'
import { noopStore } from './noop.ts'
import { parseRedisUri } from './redis/redis-uri.ts'
import { maxSizeOption, nameOption, parseNetworkLocation, parseStoreUri, percentDecoded } from './uri.ts'

export type StoreOpener = (context: StoreContext) => EntityStore | Promise<EntityStore>

/** Checks a URI, touching nothing, and returns the way to open it. Client libraries are loaded only then. */
type StoreKind = (uri: string) => StoreOpener

const heap: StoreKind = (uri) => {
  const parsed = parseStoreUri(uri, ['maxSize'])
  if (/[^/]/.test(parsed.location)) throw new Error("a heap store has no path: write 'heap:?maxSize=256mb'")
  const maxSize = maxSizeOption(parsed, '256mb')
  return (context) => new HeapStore(maxSize, context)
}

const disk: StoreKind = (uri) => {
  const parsed = parseStoreUri(uri, ['maxSize'])
  if (/^\/\/[^/]/.test(parsed.location)) throw new Error("write 'disk:/absolute/path' or 'disk:relative/path'")
  const path = percentDecoded(parsed.location.replace(/^\/\//, ''))
  if (path.startsWith('~')) throw new Error('~ is not expanded; write the whole path')
  if (path === '') throw new Error("the directory is missing, as in 'disk:/var/cache/larder'")
  const maxSize = maxSizeOption(parsed, '10gb')
  return ({ baseDir, now }) => new DiskStore(resolve(baseDir, path), maxSize, now)
}

const redis: StoreKind = (uri) => {
  const target = parseRedisUri(uri)
  return async (context) => (await import('./redis/redis-store.ts')).RedisStore.open(target, context)
}

const memcached: StoreKind = (uri) => {
  const { endpoints, username, password, path } = parseNetworkLocation(parseStoreUri(uri, []).location, 11_211)
  if (username || password) throw new Error('credentials are not supported for memcached')
  const namespace = nameOption('namespace', path.join('/') || 'larder')
  return async (context) =>
    new (await import('./memcached/memcached-store.ts')).MemcachedStore(endpoints, namespace, context)
}

const noop: StoreKind = (uri) => {
  if (/[^/]/.test(parseStoreUri(uri, []).location)) throw new Error("write just 'noop:'")
  return () => noopStore
}

const redisSchemes = (name: string): Record<string, StoreKind> =>
  Object.fromEntries(
    ['', '+sentinel', '+cluster'].flatMap((kind) => [
      [name + kind, redis],
      [`${name}s${kind}`, redis],
    ]),
  )

const RESERVED: Readonly<Record<string, StoreKind>> = {
  heap,
  mem: heap,
  disk,
  file: disk,
  ...redisSchemes('redis'),
  memcached,
  memcache: memcached,
  noop,
}

/** The first release left Valkey's schemes to `registerStore`, so a program may still take them. */
const BUILT_IN: ReadonlyMap<string, StoreKind> = new Map(Object.entries({ ...RESERVED, ...redisSchemes('valkey') }))

const kinds = new Map(BUILT_IN)

/** Adds a kind of store, for URIs that start with `scheme:`. Registering a scheme again replaces its factory. */
export function registerStore(scheme: string, factory: StoreFactory): void {
  const name = scheme.replace(/:$/, '').toLowerCase()
  if (!/^[a-z][a-z\d+.-]*$/.test(name)) throw new TypeError(`registerStore: "${scheme}" is not a URI scheme`)
  if (Object.hasOwn(RESERVED, name)) throw new TypeError(`registerStore: "${name}" is built in`)
  if (typeof factory !== 'function') throw new TypeError('registerStore: the factory must be a function')
  kinds.set(name, (uri) => (context) => factory(uri, context))
}

export function storeSchemes(): string[] {
  return [...kinds.keys()]
}

export function schemeOf(uri: string): string {
  return (uri.split(':', 1)[0] as string).toLowerCase()
}

export function isBuiltInUri(uri: string): boolean {
  const scheme = schemeOf(uri)
  return BUILT_IN.has(scheme) && kinds.get(scheme) === BUILT_IN.get(scheme)
}

export function isHeapUri(uri: string): boolean {
  return kinds.get(schemeOf(uri)) === heap
}

export function isRedisUri(uri: string): boolean {
  return kinds.get(schemeOf(uri)) === redis
}

/** Throws if the URI is wrong, with a message that says how and holds no password. */
export function resolveStore(uri: string): StoreOpener {
  const kind = kinds.get(schemeOf(uri))
  if (!kind) throw new Error('unknown kind of store')
  return kind(uri)
}
