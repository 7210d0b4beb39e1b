import type { Span } from './body.ts'

/**
 * The one byte range that a Range field selects (RFC 9110 §14.1.2).
 * Undefined means "send everything": a server may ignore a field that is invalid or asks for several ranges.
 */
export function parseRange(value: string, size: number): Span | 'unsatisfiable' | undefined {
  const match = /^bytes=(\d*)-(\d*)$/i.exec(value)
  if (!match) return undefined
  const [, first, last] = match
  if (!first) {
    if (!last) return undefined
    if (Number(last) === 0) return 'unsatisfiable'
    return size === 0 ? undefined : { start: Math.max(size - Number(last), 0), end: size }
  }
  const start = Number(first)
  if (last && isLess(last, first)) return undefined
  if (start >= size) return 'unsatisfiable'
  return { start, end: last ? Math.min(Number(last) + 1, size) : size }
}

/** Compares the digits themselves, because numbers above 2^53 are rounded. */
function isLess(a: string, b: string): boolean {
  return a.padStart(b.length, '0') < b.padStart(a.length, '0')
}
