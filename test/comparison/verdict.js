import { readFileSync } from 'node:fs'
import { isDeepStrictEqual } from 'node:util'
import { respelt } from './response.js'

export const readManual = () => readFileSync(new URL('../../docs/migration.md', import.meta.url), 'utf8')

const matches = (value, pattern) => (pattern instanceof RegExp ? pattern.test(value) : pattern(value))

function covers({ kinds, tidy, needs, allows }, { kind, parts }) {
  if (kind === 'invalid' || !kinds.includes(kind)) return false
  if (kind === 'combined') return true
  if (kind === 'repaired') return !isDeepStrictEqual(respelt(parts, tidy), parts)
  const patterns = { ...allows, ...needs }
  return (
    Object.keys(needs).every((name) => name in parts) &&
    Object.entries(parts).every(([name, value]) => name in patterns && matches(value, patterns[name]))
  )
}

/** Sorts the differences by explanation, and finds the explanations that have no difference or no paragraph. */
export function judge(differences, explanations, manual) {
  const explained = explanations.map((explanation) => ({
    ...explanation,
    differences: differences.filter((difference) => covers(explanation, difference)),
  }))
  return {
    explained,
    unexplained: differences.filter((difference) => !explanations.some((one) => covers(one, difference))),
    obsolete: explained.filter((one) => one.differences.length === 0),
    undocumented: explained.filter(({ paragraph }) => !manual.includes(`**${paragraph}`)),
  }
}
