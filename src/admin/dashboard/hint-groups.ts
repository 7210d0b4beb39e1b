import type { Hint } from '../shapes.ts'

// The command line shows hints in the same way, so this file must need no browser.

export const HINT_TITLES: Readonly<Record<Hint['kind'], string>> = {
  header: 'Possible leak',
  application: 'Application',
  host: 'Host mismatch',
  purge: 'Refused purges',
  vary: 'Vary',
  cookie: 'Cookies',
  'set-cookie': 'Set-Cookie',
  query: 'Query parameters',
}

export interface HintGroup extends Pick<Hint, 'kind' | 'sentence' | 'remedy'> {
  readonly members: Hint[]
}

/** The hints that have the same words stand together, so that each remedy is given once. */
export function byAdvice(hints: readonly Hint[]): HintGroup[] {
  const groups = new Map<string, HintGroup>()
  for (const hint of hints) {
    const { kind, sentence, remedy } = hint
    const group = groups.get(sentence + remedy) ?? { kind, sentence, remedy, members: [] }
    group.members.push(hint)
    groups.set(sentence + remedy, group)
  }
  return [...groups.values()]
}
