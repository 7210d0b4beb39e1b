import { createCipheriv } from 'node:crypto'

/** A cipher's stream under a key from 0 to 255, since Math.random takes no seed. */
export function fractions(count, seed) {
  const bytes = createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(4 * count))
  return Array.from({ length: count }, (_, index) => bytes.readUInt32LE(4 * index) / 2 ** 32)
}

function firstAbove(sorted, value) {
  let [low, high] = [0, sorted.length - 1]
  while (low < high) {
    const middle = (low + high) >> 1
    if (sorted[middle] > value) high = middle
    else low = middle + 1
  }
  return low
}

export const EXPONENT = 0.9

/** `count` numbers below `keys`, of which n has the weight 1 / (n + 1) ** EXPONENT. */
export function zipfDraws(keys, count, seed) {
  const totals = []
  for (let rank = 1; rank <= keys; rank++) totals.push((totals.at(-1) ?? 0) + rank ** -EXPONENT)
  return fractions(count, seed).map((fraction) => firstAbove(totals, fraction * totals.at(-1)))
}
