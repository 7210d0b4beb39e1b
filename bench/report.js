import { markdownTable } from '../scripts/table.js'
import { MB } from './usage.js'

export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b)
  const middle = (sorted.length - 1) / 2
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2
}

export const whole = (number) => Math.round(number).toLocaleString('en')

export const typical = (measurements, key) => median(measurements.map((measurement) => measurement[key]))

/** The median of the per-round ratios of `key`, their range, and both as one text. */
export function compare(rounds, baseline, key) {
  const ratios = rounds.map((round, index) => round[key] / baseline[index][key])
  const ratio = median(ratios)
  const range = `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`
  return { ratio, range, value: `${ratio.toFixed(2)} (${range})` }
}

export const MEDIAN_HEADINGS = ['Requests/CPU-s', 'Requests/s', 'CPU', 'p99 (ms)', 'RSS (MB)']

export function medianCells(measurements) {
  const of = (key) => typical(measurements, key)
  const rates = [whole(of('perCpuSecond')), whole(of('perSecond')), `${whole(of('busy') * 100)}%`]
  return [...rates, of('p99').toFixed(2), whole(of('rss') / MB)]
}

/** A row is `{ cells, met }`. */
export function verdictTable({ title, headings, rows }) {
  const cells = rows.map((row) => [...row.cells, row.met ? 'met' : 'missed'])
  return `${title}:\n\n${markdownTable([...headings, 'Result'], cells)}`
}

// A result is `{ workload, about, comparisons, own, rounds }`. `rounds` maps each contestant to its measurements in order,
// and `own` are Larder's.

export function ratioTable(results) {
  const verdict = (target, isMet) => (target ? `${target.toFixed(2)}: ${isMet ? 'met' : 'missed'}` : '')
  const rows = results.flatMap(({ workload, comparisons, own, rounds }) =>
    comparisons.map(({ peer, target, p99, isSetting }) => {
      const pair = isSetting ? [rounds.get(peer), own] : [own, rounds.get(peer)]
      const [rate, tail] = [compare(...pair, 'perCpuSecond'), compare(...pair, 'p99')]
      const name = isSetting ? `${peer.name} / larder` : `larder / ${peer.name}`
      const tails = [tail.ratio.toFixed(2), verdict(p99, tail.ratio <= p99)]
      return [workload, name, rate.value, verdict(target, rate.ratio >= target), ...tails]
    }),
  )
  return markdownTable(['Workload', 'Comparison', 'Rate (range)', 'At least', 'p99', 'At most'], rows)
}

export function absoluteTable(results) {
  const rows = results.flatMap(({ workload, rounds }) =>
    [...rounds].map(([{ name }, measurements]) => [workload, name, ...medianCells(measurements)]),
  )
  return markdownTable(['Workload', 'Proxy', ...MEDIAN_HEADINGS], rows)
}
