import { distance } from 'fastest-levenshtein'
import { isWellFormed, LIMITING, parseSeconds } from './cache-control.ts'
import { members } from './fields.ts'
import { memoised } from './memo.ts'

/**
 * What a text may have meant by the directives that limit a cache, by their proper names. The number is the fewest
 * milliseconds that it gives for one, or 0 if it gives none.
 */
export type Mentions = ReadonlyMap<string, number>

const lettersOf = (text: string): string => text.replace(/[^a-z]/g, '')
const BY_LETTERS = new Map(LIMITING.map((name) => [lettersOf(name), name]))

/** With anything or nothing for a hyphen: `maxage`, `s-max-age`, `no_store`. */
const SPELLINGS = LIMITING.map((name) => name.replace('maxage', 'max-age').replaceAll('-', '[^a-z\\d,]{0,3}')).join('|')
const MENTION = new RegExp(`(?<![a-z])(${SPELLINGS})(?![a-z])[ \\t:="']{0,8}(\\d*)`, 'g')

export const NO_MENTIONS: Mentions = new Map()

/** Wherever they stand, and however they are spelt. */
export const mentionsIn = memoised((text): Mentions => {
  const found = new Map<string, number>()
  for (const [, spelling = '', digits] of text.toLowerCase().matchAll(MENTION)) {
    const name = BY_LETTERS.get(lettersOf(spelling)) as string
    const time = parseSeconds(digits) ?? 0
    found.set(name, Math.min(time, found.get(name) ?? time))
  }
  return found
})

/** Those that reading a Cache-Control by its grammar may miss: all if it is malformed, and otherwise the misspelt ones. */
export const doubtsIn = memoised((value): Mentions => {
  const misspelt = members(value.toLowerCase()).flatMap((member) => {
    const [name = ''] = member.split('=', 1)
    // To the grammar, `public|private` is one unknown name.
    if (/[^\w-]/.test(name)) return member
    const meant = LIMITING.includes(name) ? undefined : meantBy(name)
    return meant ? meant + member.slice(name.length) : []
  })
  return mentionsIn([isWellFormed(value) ? '' : value, ...misspelt].join())
})

/** The directive that an unknown name misses only by its hyphens, by one letter, or by two that have changed places. */
function meantBy(name: string): string | undefined {
  const letters = lettersOf(name)
  const sorted = (text: string): string => [...text].sort().join('')
  const isSlip = (proper: string): boolean =>
    Math.abs(proper.length - letters.length) < 2 &&
    distance(proper, letters) <= (sorted(proper) === sorted(letters) ? 2 : 1)
  if (name.startsWith('x-')) return undefined
  return BY_LETTERS.get(letters) ?? [...BY_LETTERS].find(([proper]) => isSlip(proper))?.[1]
}
