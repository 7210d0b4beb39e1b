import type { Pattern } from '../config/settings.ts'

/** What a pattern captured: by name, by number for a regular expression's groups, and under `*`. */
export type Captures = Readonly<Record<string, string | undefined>>

const VARIABLE = /(:[a-z_]\w*|\*)/i

/**
 * `:name` stands for text without the separator, and the last `*` for any text. A variable also stops at the
 * character that leads on to the next one, so that no request can make the expression backtrack much.
 */
export function compilePattern(pattern: Pattern, separator: '/' | '.'): RegExp {
  if (pattern instanceof RegExp) return new RegExp(pattern.source, pattern.flags.replace(/[gy]/g, ''))
  // `/api/*` covers `/api` too.
  const below = separator === '/' && pattern.endsWith('/*')
  const pieces = (below ? pattern.slice(0, -2) : pattern).split(VARIABLE)
  const source = pieces.map((piece, index) => {
    if (index % 2 === 0) return literal(piece)
    if (!below && index === pieces.lastIndexOf('*')) return '(?<$rest>.*)'
    const between = index + 2 < pieces.length ? (pieces[index + 1] as string) : separator
    const run = `[^${separator}${between.includes(separator) ? '' : literal(between.charAt(0))}]`
    return piece === '*' ? `${run}*` : `(?<${piece.slice(1)}>${run}+)`
  })
  return new RegExp(`^${source.join('')}${below ? '(?:/(?<$rest>.*))?' : ''}$`, separator === '.' ? 'i' : '')
}

function literal(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|-]/g, '\\$&')
}

export function capturesOf(
  patterns: readonly Pattern[] = [],
  expressions: readonly RegExp[] = [],
  text: string,
): Captures {
  for (const [index, expression] of expressions.entries()) {
    const match = expression.exec(text)
    if (!match) continue
    if (patterns[index] instanceof RegExp) return { ...Object.fromEntries(match.entries()), ...match.groups }
    const { $rest, ...named } = match.groups ?? {}
    return match.groups && '$rest' in match.groups ? { ...named, '*': $rest } : named
  }
  return {}
}

/** Flags and back-references would mean something else inside a larger expression. */
export function canJoin(pattern: Pattern): boolean {
  return typeof pattern === 'string' || (pattern.flags === '' && !/\\[\dk]/.test(pattern.source))
}

/** Matches the paths that any of the patterns does. */
export function anyPath(patterns: readonly Pattern[]): RegExp {
  // Groups lose their names, which could clash. Escapes and classes are stepped over.
  const unnamed = (source: string): string =>
    source.replace(/\\.|\[(?:\\.|[^\]\\])*\]|\((?:\?<(?![=!])[^>]+>|(?!\?))/g, (found) =>
      found.startsWith('(') ? '(?:' : found,
    )
  const sources = patterns.map((pattern) => unnamed(compilePattern(pattern, '/').source))
  return new RegExp(sources.join('|'))
}

/** The whole segments that every path which matches must start with. */
export function leadingSegments(pattern: Pattern): string[] {
  const text = typeof pattern === 'string' ? (pattern.split(VARIABLE)[0] as string) : literalStart(pattern)
  return text.split('/').slice(1, text === pattern ? undefined : -1)
}

function literalStart({ source, ignoreCase }: RegExp): string {
  let outline = source.replace(/\\./g, '').replace(/\[[^\]]*\]/g, '')
  while (/\([^()]*\)/.test(outline)) outline = outline.replace(/\([^()]*\)/g, '')
  if (ignoreCase || outline.includes('|')) return ''
  return (/^\^((?:(?:[\w-]|\\[/.])(?![?*{]))*)/.exec(source)?.[1] ?? '').replaceAll('\\', '')
}
