import { z } from 'zod'
import { section } from '../config/shapes.ts'
import { Complaint, flag, shown, value } from '../config/values.ts'
import { asWireText } from '../http/text.ts'
import { type Locator, pathOf } from '../http/url.ts'
import type { Purge } from '../proxy/purge.ts'
import { ApiError, accepted } from './api-error.ts'
import { locatorOf } from './locator.ts'

const MOST_ITEMS = 10_000

/** Whoever writes a star expects a wildcard, and would be told of a success that purged next to nothing. */
function withoutStar(input: unknown): Locator | undefined {
  const found = locatorOf(input)
  if (!found?.target.includes('*')) return found
  throw new Complaint(
    'a * is no wildcard here. Purge a path (--path) for a URL with any query, or a prefix (--prefix) for all below ' +
      'a folder. Write a star that is part of the URL as %2A',
  )
}

const A_URL = "a full URL such as 'https://example.com/page'"

const url = value(A_URL, withoutStar)

const path = value(A_URL, (input) => {
  const found = withoutStar(input)
  return found && { ...found, target: pathOf(found.target) }
})

const prefix = value("a full URL that ends in a slash, such as 'https://example.com/news/'", (input) => {
  const found = withoutStar(input)
  return found && /^[^?]*\/$/.test(found.target) ? found : undefined
})

const tag = value('a tag', (input) => {
  const written = typeof input === 'string' ? input.trim() : ''
  if (written.endsWith('*'))
    throw new Complaint('a * is no wildcard here. Give each tag whole, or purge everything (--all)')
  return asWireText(written) || undefined
})

const listOf = <T>(item: z.ZodType<T>): z.ZodOptional<z.ZodArray<z.ZodType<T>>> =>
  z
    .array(item, { error: ({ input }) => `expected a list, but got ${shown(input)}` })
    .max(MOST_ITEMS, `expected at most ${MOST_ITEMS} items`)
    .optional()

const shape = section({
  urls: listOf(url),
  paths: listOf(path),
  tags: listOf(tag),
  prefixes: listOf(prefix),
  all: flag.optional(),
  soft: flag.optional(),
  refetch: flag.optional(),
})

/** Throws an ApiError that names the field, unless the whole request is in order. */
export function parsePurge(body: unknown): Purge {
  const purge = accepted(shape.safeParse(body))
  const { urls, paths, tags, prefixes, all } = purge
  if (!all && ![urls, paths, tags, prefixes].some((list) => list?.length)) {
    throw new ApiError(400, 'nothing to purge: expected urls, paths, tags, prefixes or all')
  }
  return purge
}
