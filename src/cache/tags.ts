import { parseList } from 'structured-headers'
import type { Fields } from '../http/fields.ts'
import { detached, trimmed } from '../http/text.ts'

/** The names by which a response can be purged. */
export interface Labels {
  readonly tags: readonly string[]
  /** RFC 9875. A group is a tag too, and can also be invalidated by a response from its own host. */
  readonly groups: readonly string[]
}

/** Meant for the cache alone, and not sent on. */
export const TAG_FIELDS: ReadonlySet<string> = new Set(['surrogate-key', 'cache-tag', 'xkey'])

const NONE: readonly string[] = []
export const NO_LABELS: Labels = { tags: NONE, groups: NONE }

export function labelsOf(fields: Fields): Labels {
  const tags = [
    ...fields.all('surrogate-key').flatMap((value) => value.split(/[ \t]/)),
    ...fields.all('cache-tag').flatMap((value) => value.split(',').map((tag) => trimmed(tag))),
    ...fields.all('xkey').flatMap(xkeys),
  ]
  return { tags: distinct(tags), groups: groupsIn(fields.get('cache-groups')) }
}

export function xkeys(value: string): string[] {
  return value.split(/[ \t,]/).filter((key) => key !== '')
}

/** RFC 9875 §2: a structured list of strings. */
export function groupsIn(value: string | undefined): readonly string[] {
  if (value === undefined) return NONE
  try {
    return distinct(parseList(value).flatMap(([item]) => (typeof item === 'string' ? [item] : [])))
  } catch {
    return NONE
  }
}

export function withoutTagFields(fields: Fields): Fields {
  for (const name of TAG_FIELDS) if (fields.has(name)) return fields.without(TAG_FIELDS)
  return fields
}

function distinct(names: readonly string[]): readonly string[] {
  return names.length === 0 ? NONE : [...new Set(names)].filter((name) => name !== '').map(detached)
}
