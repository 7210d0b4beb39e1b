import { parseList } from 'structured-headers'
import { Fields } from '../../http/fields.ts'
import { detached, trimmed } from '../../http/text.ts'

/** The names by which a response can be purged. */
export interface Labels {
  /** Those from the fields that are not stored. `tagsOf` gives them all. */
  readonly tags: readonly string[]
  /** RFC 9875. A group is a tag too, and can also be invalidated by a response from its own host. */
  readonly groups: readonly string[]
  /** The response's fields as wire text, which may hold more tags. */
  readonly fieldText: string
}

/** Meant for the cache alone, and not sent on. */
export const TAG_FIELDS: ReadonlySet<string> = new Set(['surrogate-key', 'cache-tag', 'xkey'])

/** Where applications put their tags. These fields are stored, and their tags are read from there. */
export const APPLICATION_TAG_FIELDS = ['x-cache-tags', 'cache-tags', 'purge-cache-tags', 'x-magento-tags']

const LONGEST_PHRASE = 200
const NONE: readonly string[] = []
export const NO_LABELS: Labels = { tags: NONE, groups: NONE, fieldText: '' }

/** The labels that are kept beside the fields. */
export function labelsOf(fields: Fields): Omit<Labels, 'fieldText'> {
  const tags = [
    ...fields.all('surrogate-key').flatMap((value) => value.split(/[ \t]/)),
    ...fields.all('cache-tag').flatMap((value) => value.split(',').map((tag) => trimmed(tag))),
    ...fields.all('xkey').flatMap(xkeys),
  ]
  return { tags: distinct(tags), groups: groupsIn(fields.get('cache-groups')) }
}

/** Every name by which a purge of a tag reaches the response. */
export function tagsOf({ tags, groups, fieldText }: Labels, tagHeaders: readonly string[]): string[] {
  // Every cold hit comes through here, and few heads are worth parsing.
  const fields = tagHeaders.length > 0 || /-tags:/i.test(fieldText) ? Fields.fromText(fieldText) : undefined
  if (!fields && tags.length + groups.length === 0) return []
  const stored = [...APPLICATION_TAG_FIELDS, ...tagHeaders].flatMap((name) => listedTags(fields?.get(name) ?? ''))
  // API Platform writes `a, b` in Surrogate-Key, which spaces alone separate.
  const withoutComma = tags.flatMap((tag) => (tag.endsWith(',') ? tag.slice(0, -1) : []))
  return [...new Set([...tags, ...withoutComma, ...groups, ...stored])]
}

/**
 * One field name serves Drupal, which separates by spaces, and Symfony, which separates by commas and allows spaces in
 * a tag. So a list is read in both ways, except that a long run of words is not taken for one tag.
 */
export function listedTags(value: string): string[] {
  return value.split(',').flatMap((member) => {
    const words = xkeys(member)
    return words.length > 1 && member.length <= LONGEST_PHRASE ? [...words, trimmed(member)] : words
  })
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
