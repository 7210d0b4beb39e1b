import type { NameTest } from './settings.ts'

/** A test for text that matches any of the patterns, in which `*` stands for any text. */
export function globTest(patterns: readonly string[]): NameTest {
  const isPlain = (pattern: string): boolean => !/[^*]\*+[^*]/.test(pattern)
  // A preset has a hundred of these, and one expression tries them all at once.
  const plain = patterns.filter(isPlain)
  const [floating, anchored] = [true, false].map((open) =>
    plain.filter((pattern) => pattern.startsWith('*') === open).map(sourceOf),
  ) as [string[], string[]]
  const expressions = [...(anchored.length > 0 ? [`^(?:${anchored.join('|')})`] : []), ...floating]
  const anyPlain = expressions.length > 0 ? new RegExp(expressions.join('|')) : undefined
  const others = patterns.filter((pattern) => !isPlain(pattern)).map((pattern) => pattern.split('*'))
  return (text) => anyPlain?.test(text) === true || others.some((pieces) => matchesPieces(text, pieces))
}

/** For a pattern whose only stars are at its ends. */
function sourceOf(pattern: string): string {
  const literal = pattern.replaceAll('*', '').replace(/[\\^$.+?()[\]{}|]/g, '\\$&')
  return pattern.endsWith('*') ? literal : `${literal}$`
}

// Not a regular expression: with several stars, one could be made to backtrack by a client's long name.
function matchesPieces(text: string, pieces: readonly string[]): boolean {
  const [first, last] = [pieces[0] as string, pieces.at(-1) as string]
  if (!text.startsWith(first) || !text.endsWith(last)) return false
  let offset = first.length
  for (const piece of pieces.slice(1, -1)) {
    const found = text.indexOf(piece, offset)
    if (found < 0) return false
    offset = found + piece.length
  }
  return text.length - last.length >= offset
}
