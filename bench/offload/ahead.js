import { setTimeout as sleep } from 'node:timers/promises'
import { markdownTable } from '../../scripts/table.js'
import { MB } from '../usage.js'
import { larderOf, stage } from './stage.js'

const SECONDS = 120
const PAGES = 10
const MOST_FETCHES = 1.25
const CASES = [
  { maxAge: 10, cost: 50 },
  { maxAge: 10, cost: 1000 },
  { maxAge: 30, cost: 3000 },
]

/** Each page is fetched, and from then on asked for each second. */
async function measure(timing, refreshAhead) {
  const resourceOf = (number) => ({ ...timing, body: Buffer.from(`page ${number}`) })
  return stage(await larderOf(MB, { cache: { refreshAhead } }), resourceOf, async ({ visit, totals }) => {
    const follow = async (_, number) => {
      await visit(number)
      const start = performance.now() + (1000 * number) / PAGES
      const visitAt = (_, second) => sleep(start + 1000 * second - performance.now()).then(() => visit(number))
      return Promise.all(Array.from({ length: SECONDS }, visitAt))
    }
    const answers = (await Promise.all(Array.from({ length: PAGES }, follow))).flat()
    const waits = answers.filter(({ status }) => !status.includes('; hit')).map(({ took }) => took)
    return { fetches: totals.fetches, waits: waits.length, longest: Math.round(Math.max(0, ...waits)) }
  })
}

async function run() {
  console.error(`ahead: ${SECONDS} s`)
  const pairs = await Promise.all(CASES.map((timing) => Promise.all([false, true].map((on) => measure(timing, on)))))
  const rows = pairs.map(([off, on], index) => [
    ...[`${CASES[index].maxAge} s`, `${CASES[index].cost} ms`, off.waits, on.waits, `${on.longest} ms`],
    (on.fetches / off.fetches).toFixed(2),
  ])
  const headings = [
    'Lifetime',
    'Fetch',
    'Waits without',
    'Waits with refreshAhead',
    'Longest',
    `Fetches (at most ${MOST_FETCHES})`,
  ]
  return {
    report: `${PAGES} pages, each asked for once a second for ${SECONDS} s:\n\n${markdownTable(headings, rows)}`,
    isMet: pairs.every(([off, on]) => on.waits === 0 && on.fetches <= MOST_FETCHES * off.fetches),
  }
}

export const ahead = { about: 'the waits that refreshAhead spares, and the fetches that it costs', run }
