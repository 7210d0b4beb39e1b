import { detached } from './text.ts'

const MOST_ENTRIES = 2000
const LONGEST_TEXT = 512

/** Remembers what a pure function made of the short wire texts that recur. When it is full, it starts again. */
export function memoised<T extends object | string | boolean>(compute: (text: string) => T): (text: string) => T {
  const known = new Map<string, T>()
  return (text) => {
    let value = known.get(text)
    if (value !== undefined) return value
    if (text.length > LONGEST_TEXT) return compute(text)
    const own = detached(text)
    value = compute(own)
    if (known.size >= MOST_ENTRIES) known.clear()
    known.set(own, value)
    return value
  }
}
