import { html, svg } from './dom.ts'
import { clockTime, duration } from './format.ts'
import type { Activity } from './history.ts'
import { ceiling, grid, lines, stackedBars, tooltips } from './plot.ts'

type Measure = (activity: Activity) => number | null

export interface Series {
  readonly name: string
  /** Its class in charts.css. */
  readonly style: string
  readonly measure: Measure
}

export interface Chart {
  readonly title: string
  readonly kind: 'lines' | 'bars'
  /** The figure beside the title. No series is higher, unless `top` is given. */
  readonly headline: Measure
  readonly series: readonly Series[]
  readonly top?: number
  /** What it means that there is nothing to draw. */
  readonly idle: string
  format(value: number | null): string
}

export interface Period {
  readonly columns: readonly Activity[]
  readonly whole: Activity
  /** The last few seconds. */
  readonly recent: Activity
}

export function drawChart(chart: Chart, { columns, whole, recent }: Period): HTMLElement {
  const { title, kind, headline, format } = chart
  const series = chart.series.filter(({ measure }) => kind === 'lines' || measure(whole))
  const traces = series.map(({ style, measure }) => ({ style, values: columns.map(measure) }))
  const values = columns.map(headline).filter((value) => value !== null)
  const peak = Math.max(0, ...values)
  const top = chart.top ?? ceiling(peak)
  const span = duration(Math.round(whole.end - whole.start))
  const idle = kind === 'bars' ? peak === 0 : values.length === 0
  const excuse = whole.watched > 0 ? chart.idle : 'No data yet'
  const range = `from ${format(Math.min(...values))} to ${format(peak)}, on average ${format(headline(whole))}`
  const readout = (column: Activity): string =>
    [clockTime(column.start), ...series.map(({ name, measure }) => `${name}: ${format(measure(column))}`)].join('\n')

  const plot = svg(
    'svg',
    { class: 'plot', role: 'img', 'aria-label': `${title} over the last ${span}: ${idle ? excuse : range}` },
    grid(top, format),
    svg('text', { y: '100%', dy: 16 }, `${span} ago`),
    svg('text', { x: '100%', y: '100%', dy: 16, 'text-anchor': 'end' }, 'now'),
    (kind === 'bars' ? stackedBars : lines)(traces, top),
    idle ? svg('text', { class: 'excuse', x: '50%', y: '30%' }, excuse) : tooltips(columns.map(readout)),
  )
  const keys = series.map(({ name, style, measure }) =>
    html('li', {}, swatch(kind, style), `${name} `, html('b', {}, format(measure(whole)))),
  )
  return html(
    'figure',
    {},
    html('figcaption', {}, html('h3', {}, title), html('p', {}, html('b', {}, format(headline(recent))), ' now')),
    plot,
    html('ul', { class: 'legend', 'aria-label': `Averages over ${span}` }, ...keys),
  )
}

function swatch(kind: Chart['kind'], style: string): SVGElement {
  const mark =
    kind === 'bars'
      ? svg('rect', { class: style, width: 10, height: 10, rx: 2 })
      : svg('path', { class: `line ${style}`, d: 'M1 5h14' })
  return svg('svg', { width: kind === 'bars' ? 10 : 16, height: 10, 'aria-hidden': 'true' }, mark)
}
