import { EVERYTHING, pathName, prefixName, type Target, tagName } from '../cache/policy/names.ts'
import { spellingsOf } from '../cache/policy/spellings.ts'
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
  readonly refetch?: boolean | undefined
}

export function targetsOf(
  { urls = [], paths = [], prefixes = [], tags = [], all, soft, refetch }: Purge,
  router: Router,
): Target[] {
  const names = [
    ...paths.flatMap(({ host, target }) => spellingsOf(target).map((path) => pathName(host, path))),
    ...prefixes.flatMap(({ host, target }) => spellingsOf(target).map((prefix) => prefixName(host, prefix))),
    ...tags.map(tagName),
    ...(all ? [EVERYTHING] : []),
  ]
  const targets = [...urls, ...paths].flatMap((url) => router.targetsOf(url)).concat(names.map((name) => ({ name })))
  const manner = { soft: soft || undefined, refetch: refetch || undefined }
  return [...new Map(targets.map((target) => [target.name, { ...target, ...manner }])).values()]
}

/** Holds here once it resolves: with true if the store has it too, or with false if it must wait for the store. */
export function purge({ cache, router }: Context, wanted: Purge): Promise<boolean> {
  return cache.purge(targetsOf(wanted, router))
}
