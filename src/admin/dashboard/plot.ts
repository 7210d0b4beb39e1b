import { svg } from './dom.ts'

/** One value for each column; null where there is none. */
export interface Trace {
  /** Its class in charts.css. */
  readonly style: string
  readonly values: readonly (number | null)[]
}

type Point = readonly [x: string, y: string]

const along = (share: number): string => `${(share * 100).toFixed(2)}%`

/** The least round number that is not below `peak`, and has a round half. */
export function ceiling(peak: number): number {
  if (peak <= 0) return 1
  const magnitude = 10 ** Math.floor(Math.log10(peak))
  return magnitude * ([1, 2, 3, 4, 6, 8].find((step) => step * magnitude >= peak) ?? 10)
}

export function grid(top: number, format: (value: number) => string): SVGElement {
  const marks = [0, 0.5, 1].flatMap((share) => {
    const y = along(1 - share)
    return [
      svg('line', { x2: '100%', y1: y, y2: y }),
      svg('text', { x: -7, y, dy: '0.32em' }, share ? format(top * share) : '0'),
    ]
  })
  return svg('g', { class: 'grid' }, ...marks)
}

/** The stretches without a gap, as points in the unit square. */
function runsOf(values: Trace['values'], top: number): Point[][] {
  const runs: Point[][] = []
  for (const [index, value] of values.entries()) {
    if (value === null) continue
    if ((values[index - 1] ?? null) === null) runs.push([])
    runs.at(-1)?.push([((index + 0.5) / values.length).toFixed(4), (1 - value / top).toFixed(4)])
  }
  return runs
}

export function lines(traces: readonly Trace[], top: number): SVGElement {
  const paths = traces.toReversed().flatMap(({ style, values }) => {
    const runs = runsOf(values, top)
    return [
      svg('path', { class: `area ${style}`, d: runs.map((run) => `M${run[0]?.[0]},1L${run.join('L')}V1Z`).join('') }),
      // The empty stroke makes a dot of a value that has no neighbours.
      svg('path', { class: `line ${style}`, d: runs.map((run) => `M${run.join('L')}h0`).join('') }),
    ]
  })
  return svg('svg', { viewBox: '0 0 1 1', preserveAspectRatio: 'none' }, ...paths)
}

export function stackedBars(traces: readonly Trace[], top: number): SVGElement {
  const heights: number[] = []
  const layers = traces.map(({ style, values }) => {
    const blocks = values.map((value, index) => {
      if (!value) return null
      const height = (heights[index] ?? 0) + value / top
      heights[index] = height
      const place = { x: along((index + 0.1) / values.length), y: along(1 - height) }
      return svg('rect', { ...place, width: along(0.8 / values.length), height: along(value / top) })
    })
    return svg('g', { class: style }, ...blocks)
  })
  return svg('g', {}, ...layers)
}

/** A strip over each column, which shows its text under the pointer. */
export function tooltips(texts: readonly string[]): SVGElement {
  const size = { width: along(1 / texts.length), height: '100%' }
  const strips = texts.map((text, index) =>
    svg('rect', { x: along(index / texts.length), ...size }, svg('title', {}, text)),
  )
  return svg('g', { class: 'strips' }, ...strips)
}
