import type { CacheRequest } from '../policy/request.ts'
import { matches, sameSelector } from '../policy/vary.ts'
import type { Entry } from './entry.ts'

// The changes to a key's list of variants, which is newest first.

/** The variants, with the entry in place of those that its request would have had. */
export function placed(entry: Entry, variants: readonly Entry[], request: CacheRequest): Entry[] {
  // Without the language: a variant that only a preference matched still belongs to other requests.
  const isRival = ({ selector }: Entry): boolean =>
    sameSelector(selector, entry.selector) || matches({ selector }, request)
  if (variants.some((other) => isRival(other) && other.serial > entry.serial)) return [...variants]
  const all = [entry, ...variants.filter((other) => !isRival(other))]
  return all.sort((a, b) => b.serial - a.serial).slice(0, request.settings.maxVariants)
}

/** The variants, less the entry's own, unless a newer response has taken its place. */
export function without(entry: Entry, variants: readonly Entry[]): Entry[] {
  return variants.filter((other) => other.serial > entry.serial || !sameSelector(other.selector, entry.selector))
}
