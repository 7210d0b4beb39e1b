import { EVERYTHING, type Mark, prefixMark, tagMark } from '../cache/marks.ts'
import { labelsOf, xkeys } from '../cache/tags.ts'
import { members } from '../http/fields.ts'
import type { Locator } from '../http/url.ts'
import type { Machinery } from './machinery.ts'
import type { ProxyRequest } from './proxy-request.ts'
import type { Router } from './router.ts'
import type { Transaction } from './transaction.ts'

export interface Purge {
  readonly urls?: readonly Locator[] | undefined
  /** Each target ends in a slash. */
  readonly prefixes?: readonly Locator[] | undefined
  /** As wire text. */
  readonly tags?: readonly string[] | undefined
  readonly all?: boolean | undefined
  /** Marks stale instead of dead. */
  readonly soft?: boolean | undefined
}

export function marksOf(
  { urls = [], prefixes = [], tags = [], all, soft }: Purge,
  router: Router,
  now: number,
): Mark[] {
  const marks: Mark[] = [
    ...urls.flatMap((url) => router.marksOf(url)),
    ...prefixes.map(({ host, target }) => ({ name: prefixMark(host, target) })),
    ...tags.map((tag) => ({ name: tagMark(tag) })),
    ...(all ? [{ name: EVERYTHING }] : []),
  ]
  return marks.map(({ name }) => ({ name, staleFrom: soft ? now : undefined }))
}

/** Holds here at once. Resolves with true once the store has it too, or with false if it must wait for the store. */
export function purge({ cache, router }: Machinery, wanted: Purge): Promise<boolean> {
  return cache.invalidation.purge(marksOf(wanted, router, cache.now()))
}

/** Answers the PURGE method, which never reaches the upstream. */
export async function answerPurge(machinery: Machinery, transaction: Transaction): Promise<void> {
  const { request } = transaction
  if (!machinery.mayPurge(request)) {
    return transaction.answer(403, 'This address is not in purge.allow.\n', {
      outcome: 'error',
      reason: 'purge-forbidden',
    })
  }
  const wanted = purgeIn(request)
  if (typeof wanted === 'string')
    return transaction.answer(400, `${wanted}\n`, { outcome: 'error', reason: 'bad-request' })
  const stored = await purge(machinery, wanted)
  const text = stored ? 'Purged.\n' : 'Purged here. Other instances follow when the store is back.\n'
  transaction.answer(stored ? 200 : 202, text, { outcome: 'local', reason: 'purge' })
}

const XKEY_FIELDS = ['xkey', 'xkey-purge', 'xkey-softpurge', 'surrogate-key']
/** Plug-ins send these to VCL that bans by pattern. Purging the URL instead would look like success. */
const PATTERN_FIELDS = [
  'x-magento-tags-pattern',
  'x-purge-regex',
  'x-ban-url',
  'cache-tags',
  'purge-cache-tags',
  'x-cache-tags',
]

/** What the request asks for, in the dialects of common Varnish plug-ins; or what is wrong with it. */
function purgeIn(request: ProxyRequest): Purge | string {
  const { fields, scheme, host, target } = request
  const pattern = PATTERN_FIELDS.find((name) => fields.has(name))
  if (pattern) return `${pattern}: not supported. Purge by URL, by prefix, or by tags in xkey.`
  const soft =
    fields.has('xkey-softpurge') ||
    ['soft-purge', 'fastly-soft-purge'].some((name) => /^(?:1|true)$/i.test(fields.get(name) ?? ''))

  const tagField = [...XKEY_FIELDS, 'cache-tag'].find((name) => fields.has(name))
  if (tagField) {
    // As a response's tags are read, and as plug-ins write lists. Purging too much is the safe mistake.
    const listed = [
      ...XKEY_FIELDS.flatMap((name) => xkeys(fields.get(name) ?? '')),
      ...members(fields.get('cache-tag')),
    ]
    const tags = [...new Set([...labelsOf(fields).tags, ...listed])]
    return tags.length > 0 ? { tags, soft } : `${tagField}: expected at least one tag.`
  }
  const method = fields.get('x-purge-method')?.toLowerCase() ?? 'default'
  if (!['default', 'exact', 'regex'].includes(method)) return 'x-purge-method: expected default, exact or regex.'
  const prefix = (method === 'regex' ? /^([^?*+|^$\\()[\]{}]*\/)(?:\.\*)?$/ : /^([^?]*\/)\.?\*$/).exec(target)?.[1]
  if (prefix !== undefined) return { prefixes: [{ scheme, host, target: prefix }], soft }
  return method === 'regex'
    ? 'x-purge-method: the only pattern supported is a path that ends in /.*'
    : { urls: [request], soft }
}
