import { z } from 'zod'
import { section } from '../config/shapes.ts'
import { flag, shown, value } from '../config/values.ts'
import { asWireText } from '../http/text.ts'
import type { Purge } from '../proxy/purge.ts'
import { ApiError, accepted } from './api-error.ts'
import { locatorOf } from './locator.ts'

const MOST_ITEMS = 10_000

const url = value("a full URL such as 'https://example.com/page'", locatorOf)

const prefix = value("a full URL that ends in a slash, such as 'https://example.com/news/'", (input) => {
  const found = locatorOf(input)
  return found && /^[^?]*\/$/.test(found.target) ? found : undefined
})

const tag = value('a tag', (input) => (typeof input === 'string' && asWireText(input.trim())) || undefined)

const listOf = <T>(item: z.ZodType<T>): z.ZodOptional<z.ZodArray<z.ZodType<T>>> =>
  z
    .array(item, { error: ({ input }) => `expected a list, but got ${shown(input)}` })
    .max(MOST_ITEMS, `expected at most ${MOST_ITEMS} items`)
    .optional()

const shape = section({
  urls: listOf(url),
  tags: listOf(tag),
  prefixes: listOf(prefix),
  all: flag.optional(),
  soft: flag.optional(),
})

/** Throws an ApiError that names the field, unless the whole request is in order. */
export function parsePurge(body: unknown): Purge {
  const purge = accepted(shape.safeParse(body))
  const { urls, tags, prefixes, all } = purge
  if (!all && ![urls, tags, prefixes].some((list) => list?.length)) {
    throw new ApiError(400, 'nothing to purge: expected urls, tags, prefixes or all')
  }
  return purge
}
