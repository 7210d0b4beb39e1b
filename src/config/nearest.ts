import { distance } from 'fastest-levenshtein'

/** The valid name that is closest to a wrong one, and how many edits away it is. Case is ignored. */
export function nearest(wrong: string, names: readonly string[]): { name: string; edits: number } {
  const ranked = names.map((name) => ({ name, edits: distance(wrong.toLowerCase(), name.toLowerCase()) }))
  return ranked.reduce((best, next) => (next.edits < best.edits ? next : best))
}

/** A sentence that points from a wrong name to the valid ones. */
export function suggestion(wrong: string, names: readonly string[]): string {
  const { name, edits } = nearest(wrong, names)
  const close = edits <= Math.max(2, wrong.length / 3)
  return close ? `Did you mean "${name}"?` : `The nearest valid name is "${name}", of: ${names.join(', ')}.`
}
