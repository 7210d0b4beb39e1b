export const whole = (number) => Math.round(number).toLocaleString('en')

export const mustBeZero = (measure, count) => ({ measure, value: whole(count), target: '0', met: count === 0 })

export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b)
  const middle = (sorted.length - 1) / 2
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2
}

/** The median of the per-round ratios of `key`, and that as text with its range. */
export function compare(rounds, baseline, key) {
  const ratios = rounds.map((round, index) => round[key] / baseline[index][key])
  const ratio = median(ratios)
  return { ratio, value: `${ratio.toFixed(2)} (${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)})` }
}
