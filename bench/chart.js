import { compare } from './report.js'

// A page's theme need not be the system's, so there is no media query: these mid-tones read on white and on black.
const INK = '#777d85'
const PEERS = { nginx: { label: 'nginx', colour: '#2f9e78' }, varnish: { label: 'Varnish', colour: '#4189dd' } }
const TITLE = 'Larder’s speed as a multiple of nginx’s and Varnish’s'

const WIDTH = 760
const PLOT = { left: 340, right: 710, top: 62 }
const [ROW, BAR, GROUP_GAP, AXIS_HEIGHT] = [17, 13, 8, 54]
const CENTRED = 'text-anchor="middle"'

const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${content}</text>`
const rule = (x, top, bottom, attributes) => `<path d="M${x} ${top}V${bottom}" stroke="${INK}" ${attributes}/>`

function groupsOf(results) {
  const groups = results.map(({ workload, about, comparisons, own, rounds }) => ({
    workload,
    about,
    bars: comparisons
      .filter(({ peer }) => peer.name in PEERS)
      .map(({ peer }) => ({ ...PEERS[peer.name], ratio: compare(own, rounds.get(peer), 'perCpuSecond').ratio })),
  }))
  return groups.filter(({ bars }) => bars.length > 0)
}

/** The bars start at 1, so that twice as fast is as long as half as fast. */
function drawGroup({ workload, about, bars }, top, xOf) {
  const rows = bars.flatMap(({ label, colour, ratio }, index) => {
    const y = top + index * ROW
    const [left, right] = [xOf(Math.min(ratio, 1)), xOf(Math.max(ratio, 1))]
    return [
      `<rect x="${left}" y="${y}" width="${Math.max(right - left, 1)}" height="${BAR}" fill="${colour}"/>`,
      ratio < 1 || right < (PLOT.right + xOf(1)) / 2
        ? text(right + 5, y + 11, `${ratio.toFixed(2)} × ${label}`)
        : text(left - 5, y + 11, `${ratio.toFixed(1)} × ${label}`, 'text-anchor="end"'),
    ]
  })
  return [text(4, top + 11, workload, 'font-weight="bold"'), text(96, top + 11, about), ...rows]
}

function drawAxes({ ticks, xOf, bottom }) {
  const caption = 'Requests per CPU-second (above 1, Larder is ahead)'
  return [
    `<path d="M${PLOT.left} ${bottom}H${PLOT.right}" stroke="${INK}"/>`,
    ...ticks.flatMap((tick) => [
      rule(xOf(tick), bottom, bottom + 5, ''),
      text(xOf(tick), bottom + 20, `${tick}×`, CENTRED),
    ]),
    rule(xOf(1), PLOT.top - 8, bottom, ''),
    text(xOf(1), PLOT.top - 14, 'equal', CENTRED),
    text((PLOT.left + PLOT.right) / 2, bottom + 43, caption, CENTRED),
  ]
}

/** An SVG bar chart of Larder's median ratios, from the results that `ratioTable` takes. */
export function ratioChart(results) {
  const groups = groupsOf(results)
  const powers = groups.flatMap(({ bars }) => bars.map(({ ratio }) => Math.log2(ratio)))
  const [lowest, highest] = [Math.floor(Math.min(-1, ...powers)), Math.ceil(Math.max(1, ...powers))]
  const ticks = Array.from({ length: highest - lowest + 1 }, (_, index) => 2 ** (lowest + index))
  const xOf = (ratio) =>
    Math.round(PLOT.left + ((Math.log2(ratio) - lowest) / (highest - lowest)) * (PLOT.right - PLOT.left))
  const shapes = [`<title>${TITLE}</title>`, text(WIDTH / 2, 22, TITLE, `${CENTRED} font-size="16" font-weight="bold"`)]
  let bottom = PLOT.top
  for (const group of groups) {
    shapes.push(...drawGroup(group, bottom, xOf))
    bottom += group.bars.length * ROW + GROUP_GAP
  }
  shapes.push(...drawAxes({ ticks, xOf, bottom }))
  const height = bottom + AXIS_HEIGHT
  const frame = `width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}"`
  const style = `font-family="system-ui, sans-serif" font-size="13" fill="${INK}"`
  return `<svg xmlns="http://www.w3.org/2000/svg" role="img" ${frame} ${style}>\n${shapes.join('\n')}\n</svg>\n`
}
