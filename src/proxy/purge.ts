import { spellingsOf } from '../cache/policy/spellings.ts'
import { EVERYTHING, type Mark, pathMark, prefixMark, tagMark } from '../cache/purge/marks.ts'
import type { Locator } from '../http/url.ts'
import type { Context } from './context.ts'
import type { Router } from './router.ts'

/** What is to be purged. The host of any URL may be ANY_HOST. */
export interface Purge {
  readonly urls?: readonly Locator[] | undefined
  /** Each target has no query, and stands for itself with any query or none. */
  readonly paths?: readonly Locator[] | undefined
  /** Each target ends in a slash. */
  readonly prefixes?: readonly Locator[] | undefined
  /** As wire text. */
  readonly tags?: readonly string[] | undefined
  readonly all?: boolean | undefined
  /** Marks stale instead of dead. */
  readonly soft?: boolean | undefined
}

export function marksOf(
  { urls = [], paths = [], prefixes = [], tags = [], all, soft }: Purge,
  router: Router,
  now: number,
): Mark[] {
  const names = new Set([
    // A path is marked as a URL too, for instances on the same store that do not know paths.
    ...[...urls, ...paths].flatMap((url) => router.marksOf(url).map(({ name }) => name)),
    ...paths.flatMap(({ host, target }) => spellingsOf(target).map((path) => pathMark(host, path))),
    ...prefixes.flatMap(({ host, target }) => spellingsOf(target).map((prefix) => prefixMark(host, prefix))),
    ...tags.map(tagMark),
    ...(all ? [EVERYTHING] : []),
  ])
  return Array.from(names, (name) => ({ name, staleFrom: soft ? now : undefined }))
}

/** Holds here at once. Resolves with true once the store has it too, or with false if it must wait for the store. */
export function purge({ cache, router }: Context, wanted: Purge): Promise<boolean> {
  return cache.invalidation.purge(marksOf(wanted, router, cache.now()))
}
