import type { CacheRequest } from '../policy/request.ts'
import { matcherFor, sameSelector } from '../policy/vary.ts'
import type { Listing } from './entry.ts'

// The changes to a key's list of variants, which is newest first.

const DEFAULT_MAX_VARIANTS = 256

export function newestFirst<T extends Listing>(variants: T[]): T[] {
  return variants.sort((a, b) => b.serial - a.serial)
}

/** The variants, with the entry in place of those that its request would have had. */
export function placed<T extends Listing>(entry: T, variants: readonly T[], request: CacheRequest): T[] {
  const matches = matcherFor(request)
  // Without the language: a variant that only a preference matched still belongs to other requests.
  const isRival = ({ selector }: T): boolean => sameSelector(selector, entry.selector) || matches({ selector })
  if (variants.some((other) => other.serial > entry.serial && isRival(other))) return [...variants]
  const all = newestFirst([entry, ...variants.filter((other) => !isRival(other))])
  return all.slice(0, request.settings.maxVariants ?? DEFAULT_MAX_VARIANTS)
}

/** The variants, less the entry's own, unless a newer response has taken its place. */
export function without<T extends Listing>(entry: Listing, variants: readonly T[]): T[] {
  return variants.filter((other) => other.serial > entry.serial || !sameSelector(other.selector, entry.selector))
}
