import { markdownTable } from '../scripts/table.js'
import { MB } from './usage.js'

export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b)
  const middle = (sorted.length - 1) / 2
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2
}

export const whole = (number) => Math.round(number).toLocaleString('en')

// A result is `{ workload, comparisons, rounds }`, where `rounds` maps each contestant to its measurements in order.

export function ratioTable(results) {
  const rows = results.flatMap(({ workload, comparisons, rounds }) =>
    comparisons.map(({ subject, baseline, targets }) => {
      const theirs = rounds.get(baseline)
      const ratios = rounds.get(subject).map((round, index) => round.perCpuSecond / theirs[index].perCpuSecond)
      const ratio = median(ratios)
      const range = `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`
      const target = targets[workload]
      const verdict = target === null ? ['none', 'reported'] : [target.toFixed(2), ratio >= target ? 'met' : 'missed']
      return [workload, `${subject.name} / ${baseline.name}`, ratio.toFixed(2), range, ...verdict]
    }),
  )
  return markdownTable(['Workload', 'Comparison', 'Median ratio', 'Range', 'Target', 'Result'], rows)
}

export function absoluteTable(results) {
  const rows = results.flatMap(({ workload, rounds }) =>
    [...rounds].map(([{ name }, measurements]) => {
      const typical = (key) => median(measurements.map((measurement) => measurement[key]))
      const rates = [whole(typical('perCpuSecond')), whole(typical('perSecond')), `${whole(typical('busy') * 100)}%`]
      return [workload, name, ...rates, typical('p99').toFixed(2), whole(typical('rss') / MB)]
    }),
  )
  return markdownTable(['Workload', 'Proxy', 'Requests/CPU-s', 'Requests/s', 'CPU', 'p99 (ms)', 'RSS (MB)'], rows)
}
