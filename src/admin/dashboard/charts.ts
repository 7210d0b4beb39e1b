import { type Chart, drawChart, type Series } from './chart.ts'
import { byId, chosen } from './dom.ts'
import { duration, percent, rate } from './format.ts'
import type { Counter, History } from './history.ts'
import { patch } from './patch.ts'

const RECENT_SECONDS = 10

/** From the bottom of the stack up. Each is also a class in charts.css. */
const STACK: readonly Counter[] = ['hit', 'stale', 'revalidated', 'miss', 'pass', 'local', 'abandoned', 'error']

const byRequests: Series = {
  name: 'by requests',
  style: 'requests',
  measure: (seen) => seen.ratio('cachedRequests', 'requests'),
}
const byBytes: Series = { name: 'by bytes', style: 'bytes', measure: (seen) => seen.ratio('cachedBytes', 'bytes') }
const latency: Series = {
  name: 'mean time to the response head',
  style: 'latency',
  measure: (seen) => seen.ratio('backendSeconds', 'backendCalls'),
}

const CHARTS: readonly Chart[] = [
  {
    title: 'Hit ratio',
    kind: 'lines',
    headline: byRequests.measure,
    series: [byRequests, byBytes],
    top: 1,
    idle: 'No requests',
    format: percent,
  },
  {
    title: 'Traffic',
    kind: 'bars',
    headline: (seen) => seen.rate('requests'),
    series: STACK.map((name) => ({ name, style: name, measure: (seen) => seen.rate(name) })),
    idle: 'No requests',
    format: rate,
  },
  {
    title: 'Backend latency',
    kind: 'lines',
    headline: latency.measure,
    series: [latency],
    idle: 'No backend requests',
    format: duration,
  },
]

export function showCharts(history: History, now: number): void {
  const span = Number(chosen(byId('span')))
  const period = {
    columns: history.columns(span, now),
    whole: history.between(now - span, now),
    recent: history.between(now - RECENT_SECONDS, now),
  }
  patch(
    byId('charts'),
    CHARTS.map((chart) => drawChart(chart, period)),
  )
}
