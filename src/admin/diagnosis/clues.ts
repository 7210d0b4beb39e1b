import type { Cost } from '../tally/costliest.ts'

/**
 * What the requests that were not hits tell of a site. The kinds of a Hint are named as that is, but for:
 * - `host`: by `mismatchName`
 * - `purge`: the client's address, and then `relayed` if that is a proxy's, or `unreadable` if the purge was
 *
 * The others are for suggestions:
 * - `fetch`: every request that reached a backend, under one name
 * - `avoidable`: those that would have been hits without the Obstacle of that name
 * - `tracking-cookie`, `tracking-query`: the well-known names that they had
 * - `credential`: the unusual fields of seemingly anonymous requests, which may tell who is asking
 * - `gateway`: the private addresses from which browsers' requests have come
 */
export const CLUE_KINDS = [
  ...(['header', 'application', 'host', 'purge', 'vary', 'cookie', 'set-cookie', 'query'] as const),
  ...(['fetch', 'avoidable', 'tracking-cookie', 'tracking-query', 'credential', 'gateway'] as const),
] as const

export type ClueKind = (typeof CLUE_KINDS)[number]

export type Clue = readonly [kind: ClueKind, name: string]

/** For each kind, its names with the requests that had them and the backend time that those took. */
export type Clues = Partial<Record<ClueKind, readonly Cost[]>>

const MOST_OF_A_KIND = 20
const LONGEST_NAME = 100

/** A request may bring thousands of names, or a very long one. */
export function cluesOf(kind: ClueKind, names: readonly string[]): Clue[] {
  return Array.from(new Set(names.slice(0, MOST_OF_A_KIND)), (name) => [kind, name.slice(0, LONGEST_NAME)])
}
