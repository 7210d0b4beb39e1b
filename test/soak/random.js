import { hash } from 'node:crypto'

/** A repeatable source of choices. Each `purpose` has its own sequence, so that timing in one cannot shift another. */
export function seededRandom(seed, purpose) {
  let drawn = 0
  const fraction = () => hash('sha256', `${seed} ${purpose} ${drawn++}`, 'buffer').readUInt32BE() / 2 ** 32
  const below = (limit) => Math.floor(fraction() * limit)
  return {
    below,
    between: (low, high) => low + below(high - low + 1),
    chance: (share) => fraction() < share,
    pick: (items) => items[below(items.length)],
    /** Low numbers are far more likely, as popular pages are. */
    skewed: (limit) => Math.floor(fraction() ** 3 * limit),
    /** A key of `weights`, in proportion to its value. */
    weighted(weights) {
      let left = fraction() * Object.values(weights).reduce((sum, weight) => sum + weight)
      return Object.keys(weights).find((key) => {
        left -= weights[key]
        return left < 0
      })
    },
  }
}
