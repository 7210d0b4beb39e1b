import { createCipheriv } from 'node:crypto'

/** A cipher's stream under a fixed key, since Math.random takes no seed. */
function repeatableFractions(count) {
  const bytes = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(4 * count))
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

/** `count` draws among `urls` paths, where the one of rank n has the weight 1 / n ** exponent. Every run gets the same. */
export function zipfPaths({ kind, urls, exponent, count }) {
  const totals = []
  for (let rank = 1; rank <= urls; rank++) totals.push((totals.at(-1) ?? 0) + rank ** -exponent)
  return repeatableFractions(count).map((fraction) => `/${kind}/${firstAbove(totals, fraction * totals.at(-1))}`)
}
