import { readFileSync } from 'node:fs'

const MOST_RESERVED = 4096
const ALWAYS_OPEN = 32

/**
 * How many client connections the descriptor limit has room for, leaving some for upstream connections and files.
 * Infinity where the system does not tell.
 */
export function connectionsThatFit(): number {
  let limit: number
  try {
    limit = Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1])
  } catch {
    limit = Number.NaN
  }
  return limit > 0
    ? Math.max(Math.floor(limit - Math.min(limit / 2, MOST_RESERVED)) - ALWAYS_OPEN, 1)
    : Number.POSITIVE_INFINITY
}
