import { markdownTable } from '../../scripts/table.js'
import { haproxy } from '../contestants/haproxy.js'
import { nginx } from '../contestants/nginx.js'
import { varnish } from '../contestants/varnish.js'
import { race } from '../race.js'
import { compare, MEDIAN_HEADINGS, medianCells } from '../report.js'
import { COMPILER_SECONDS } from '../round.js'
import { WRK } from '../wrk.js'

export const PEERS = [nginx, varnish, haproxy]
export const PEER_PROGRAMS = [...PEERS.map(({ program }) => program), WRK]

// Comparing every body after every round would add a sixth to the time.
const COMPARED = 100

/** Races each workload's `contestants`, of which the first is Larder, and returns one table of them all. */
export async function beside(title, workloads, setting) {
  const rows = []
  for (const { contestants: entered, ...rest } of workloads) {
    const workload = { compared: rest.paths.slice(-COMPARED), ...rest }
    const contestants = entered.map((one) => (PEERS.includes(one) ? one : { ...one, warmUpSeconds: COMPILER_SECONDS }))
    const rounds = await race({ ...setting, workload, contestants })
    const ours = rounds.get(contestants[0])
    for (const [{ name }, theirs] of rounds) {
      const ratio = theirs === ours ? '' : compare(ours, theirs, 'perCpuSecond').value
      rows.push([workload.name, name, ratio, ...medianCells(theirs)])
    }
  }
  return `${title}:\n\n${markdownTable(['Workload', 'Proxy', 'larder / this (range)', ...MEDIAN_HEADINGS], rows)}`
}
