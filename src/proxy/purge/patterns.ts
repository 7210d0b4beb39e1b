import { pathOf } from '../../http/url.ts'

// Applications write their purges as regular expressions. These functions read the known shapes as text, in linear
// time, and never run one. A bare dot counts as a dot, because most senders do not escape theirs.

/** The URLs on a host that a pattern may match, or more. */
export interface Reach {
  readonly kind: 'urls' | 'paths' | 'prefixes'
  readonly target: string
}

/** A character that stands for itself, as it is or as PHP's preg_quote writes it. */
const LITERAL = String.raw`(?:[^\\^$|()[\]{}*+?]|\\[^a-zA-Z\d])`
const SEPARATOR = String.raw`(?:\\?[, ]|\\s)`
const TAG_START = String.raw`\((?:\^\|${SEPARATOR}|${SEPARATOR}\|\^)\)`
const TAG_END = String.raw`\((?:\$\|${SEPARATOR}|${SEPARATOR}\|\$)\)|\(,\.\+\)\?`
/** One tag with the brackets and bounds around it. Two with no bar between them would be parts of one tag. */
const ALTERNATIVE = String.raw`(?:${TAG_START}|\(\?:|[(^]|\\b)*(${LITERAL}+)(?:${TAG_END}|[)$]|\\b)*(?:\|(?!$)|$)`

const HOST_LIST = new RegExp(String.raw`^\^(?:(${LITERAL}+)|\(((?:${LITERAL}|\|)+)\))\$$`)
const URL_PART = String.raw`(${LITERAL}(?![*+]))|(\.[*+])`
const ANY_QUERY = [String.raw`(\?.*)?$`, String.raw`(\?|$)`, String.raw`($|\?)`]

export function matchesEverything(pattern: string): boolean {
  return /^\^?(?:\.[*+]?|\(\.[*+]\))\$?$/.test(pattern)
}

/** The tags in `a|b`, `(^|,)(a|b)(,|$)`, `((^|,)a(,|$))|((^|,)b(,|$))` and their like. Undefined for other shapes. */
export function tagsInPattern(pattern: string): string[] | undefined {
  const found = Array.from(pattern.matchAll(new RegExp(ALTERNATIVE, 'gy')))
  const read = found.reduce((length, [text]) => length + text.length, 0)
  return read === pattern.length && isBalanced(pattern) ? found.map(([, tag = '']) => unescaped(tag)) : undefined
}

/** The hosts in `^a$` or `^(a|b)$`. Undefined for other shapes, which may match more than they name. */
export function hostsInPattern(pattern: string): string[] | undefined {
  const [, one, several] = HOST_LIST.exec(pattern) ?? []
  return (one ?? several)?.split('|').map(unescaped)
}

/** For a pattern that is held against the start of a target. Undefined unless it is a path in which only `.*` and `.+` are special. */
export function reachOfPattern(pattern: string): Reach | undefined {
  const parts = Array.from(pattern.matchAll(new RegExp(URL_PART, 'gy')))
  const wildcard = parts.find(([, , any]) => any !== undefined)
  const read = parts.reduce((length, [text]) => length + text.length, 0)
  const lead = unescaped(pattern.slice(0, wildcard?.index ?? read))
  const ending = pattern.slice(read)
  if (!lead.startsWith('/') || !['', '$', ...ANY_QUERY].includes(ending)) return undefined
  if (wildcard || ending === '') return reachOfLead(lead)
  return ending === '$' ? { kind: 'urls', target: lead } : { kind: 'paths', target: pathOf(lead) }
}

/** For a target in which `*`, `.*` or `.+` stands for anything. Undefined if it has none. */
export function reachOfWildcard(target: string): Reach | undefined {
  const index = target.search(/\*|\.\+/)
  return index < 0 ? undefined : reachOfLead(target.slice(0, index))
}

/** The least that can be purged of all that begins with this text: its path if that is complete, or else its folder. */
function reachOfLead(lead: string): Reach {
  return lead.includes('?')
    ? { kind: 'paths', target: pathOf(lead) }
    : { kind: 'prefixes', target: lead.slice(0, lead.lastIndexOf('/') + 1) }
}

/** A pattern that was cut short on its way is not. */
function isBalanced(pattern: string): boolean {
  const bare = pattern.replace(/\\./g, '')
  return bare.split('(').length === bare.split(')').length
}

function unescaped(literal: string): string {
  return literal.replace(/\\(.)/g, '$1')
}
