import { z } from 'zod'
import { globTest } from './glob.ts'
import type { AddressRange, CacheSettings, NameTest } from './settings.ts'
import { entries, list, section } from './shapes.ts'
import * as is from './values.ts'

/** An empty list is no test, so that a request pays nothing for it. */
function testOf(patterns: readonly string[]): NameTest | undefined {
  return patterns.length === 0 ? undefined : globTest(patterns)
}

/** As with a route's path, `/cart/*` covers `/cart`, and a pattern that says nothing of the query covers any. */
const urlGlobs = is.value<string, string[]>(
  "a path and query that starts with '/' or '*', such as '/cart/*'",
  (input) => {
    const pattern = typeof input === 'string' ? input.trim() : ''
    if (!/^[/*][!"$-~]*$/.test(pattern)) return undefined
    if (/\/(?::[a-z_]|\.\*)/i.test(pattern)) throw new is.Complaint("only * is special here, as in '/users/*'")
    if (pattern.includes('?')) return [pattern]
    const bare = pattern.replace(/(?<=.)\/\*$/, '')
    return [...new Set([pattern, bare, ...(bare.endsWith('*') ? [] : [`${bare}?*`])])]
  },
)

type StatusTtl = Readonly<Record<number | `${2 | 3 | 4 | 5}xx`, is.Duration>>

function statusFault(status: string): string | undefined {
  if (!/^[2-5](?:\d\d|xx)$/i.test(status)) return "expected a status such as 404, or a class such as '3xx'"
  return /^(?:206|304|412|416)$/.test(status) ? 'this status answers one request, and is never stored' : undefined
}

const statusTtl = entries<Partial<StatusTtl>, number>("{ 404: '30s' }", statusFault, is.duration).transform((all) =>
  Object.fromEntries(all.map(([status, ttl]) => [status.toLowerCase(), ttl])),
)

const allowReload = z.custom<boolean | string | readonly string[]>().transform((input, context) => {
  if (typeof input === 'boolean') return input
  const { data, error } = list(is.addressRange).safeParse(input)
  for (const { path, message } of error?.issues ?? [])
    context.issues.push({ code: 'custom', input, path, message: message.replace('expected', 'expected true, false,') })
  return data as readonly AddressRange[]
})

const [LEAST_SLICE, MOST_SLICE] = [1024, 32 * 1024 * 1024]

const sliceSize = is.value<is.Size | false, number | false>("a size from '1kb' to '32mb', or false", (input) => {
  if (input === false) return false
  const bytes = is.size.safeParse(input).data ?? 0
  return bytes >= LEAST_SLICE && bytes <= MOST_SLICE ? bytes : undefined
})

export const cache = section({
  defaultTtl: is.duration.prefault(0),
  heuristicTtl: is.duration.prefault('5m'),
  ttl: is.duration.optional(),
  maxTtl: is.duration.optional(),
  statusTtl: statusTtl.optional(),
  ignoreDirectives: list(is.oneOf('no-cache', 'no-store', 'private', 'must-revalidate')).default([]),
  staleWhileRevalidate: is.duration.prefault(0),
  staleIfError: is.duration.prefault('1h'),
  keep: is.duration.prefault('1h'),
  privateHeaders: list(is.fieldName)
    // RFC 9111 §3.5 is not optional.
    .transform((names) => [...new Set(['authorization', ...names])])
    .prefault(['authorization', 'cookie']),
  setCookie: is.oneOf('bypass', 'strip', 'store').default('bypass'),
  allowReload: allowReload.default(false),
  ignoreQuery: list(is.glob).transform(testOf).optional(),
  ignoreCookies: list(is.glob).transform(testOf).optional(),
  // Here an empty list means something: no cookie is kept.
  keepCookies: list(is.glob).transform(globTest).optional(),
  bypassCookies: list(is.glob).transform(testOf).optional(),
  bypassHeaders: list(is.fieldName).default([]),
  bypassUrls: list(urlGlobs)
    .transform((patterns) => testOf(patterns.flat()))
    .optional(),
  sortQuery: is.flag.default(false),
  key: is.callback<NonNullable<CacheSettings['key']>>("(request) => request.headers['x-tenant']").optional(),
  maxObjectSize: is.size.prefault('32mb'),
  sliceSize: sliceSize.optional(),
  refreshAhead: is.flag.default(false),
  // Its default is applied where it is used, because a partition's name tells a value that was set from none.
  maxVariants: is.count.optional(),
})
