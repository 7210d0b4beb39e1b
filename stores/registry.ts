import type { EntityStore, StoreContext } from './contract.ts'
import { HeapStore } from './heap.ts'
import { maxSizeOption, parseStoreUri } from './uri.ts'

export type StoreOpener = (context: StoreContext) => EntityStore | Promise<EntityStore>

/** Checks a URI, touching nothing, and returns the way to open it. */
type StoreKind = (uri: string) => StoreOpener

const heap: StoreKind = (uri) => {
  const parsed = parseStoreUri(uri, ['maxSize'])
  if (parsed.location.replaceAll('/', '') !== '')
    throw new Error("a heap store has no path: write 'heap:?maxSize=256mb'")
  const maxSize = maxSizeOption(parsed, '256mb')
  return (context) => new HeapStore(maxSize, context)
}

const kinds = new Map<string, StoreKind>([
  ['heap', heap],
  ['mem', heap],
])

export function storeSchemes(): string[] {
  return [...kinds.keys()]
}

export function schemeOf(uri: string): string {
  return (uri.split(':', 1)[0] as string).toLowerCase()
}

/** Throws if the URI is wrong, with a message that says how and holds no password. */
export function resolveStore(uri: string): StoreOpener {
  const kind = kinds.get(schemeOf(uri))
  if (!kind) throw new Error('unknown kind of store')
  return kind(uri)
}
