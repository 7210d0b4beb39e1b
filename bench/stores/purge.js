import { setTimeout as sleep } from 'node:timers/promises'
import { ScriptError } from '../../scripts/lifecycle.js'
import { freePort, LOOPBACK, loopbackUrl } from '../../scripts/ports.js'
import { request } from '../../scripts/request.js'
import { fetchAllChecked } from '../client.js'
import { median, whole } from '../report.js'
import { KINDS, pathsOf } from '../resources.js'
import { cpuSeconds } from '../usage.js'
import { startLarderOn } from './proxy.js'

export const FEW = 1000
const PURGES = 21
const SAMPLE = 50
const BATCH = 1000
const WAIT_MS = 300
const MAX_WAITS = 100
/** After so many writes, a disk store may owe two sweeps of all its files. */
const MAX_IDLE_WAITS = 600
const IDLE_CPU_SECONDS = 0.015
// "The same time", with room for noise. A purge that visited the entries would take a hundred times as long.
const boundOf = (ms) => 2 * ms + 2

/** Larder skips writes that a store cannot keep up with, so a path counts only once it has been a hit. */
async function fillBatch(proxy, paths) {
  let missing = await fetchAllChecked(proxy.url, paths)
  for (let pass = 0; missing.length > 0; pass++) {
    if (pass === MAX_WAITS) throw new ScriptError(`The run is void: ${missing.length} entries were never stored.`)
    if (pass > 0) await sleep(WAIT_MS)
    missing = await fetchAllChecked(proxy.url, missing)
  }
}

/** Ends when Larder is nearly idle, because a hit may also come from a write that is still queued. */
async function fill(proxy, paths) {
  for (let start = 0; start < paths.length; start += BATCH) await fillBatch(proxy, paths.slice(start, start + BATCH))
  for (let wait = 0; wait < MAX_IDLE_WAITS; wait++) {
    const before = cpuSeconds(proxy.pid)
    await sleep(WAIT_MS)
    if (cpuSeconds(proxy.pid) - before < IDLE_CPU_SECONDS) return
  }
  throw new ScriptError('The run is void: Larder did not finish its writes.')
}

async function timePurge(adminUrl, tag) {
  const began = performance.now()
  const { status } = await request(`${adminUrl}/purge`, { method: 'POST', body: JSON.stringify({ tags: [tag] }) })
  if (status !== 200) throw new ScriptError(`The run is void: a purge was answered with status ${status}.`)
  return performance.now() - began
}

/** Starts a Larder on this kind of store that `timePurges` can reach. */
export async function startPurgeable(kind, { stores, ...options }) {
  const adminPort = await freePort()
  const config = { stores, admin: { listen: `${LOOPBACK}:${adminPort}` } }
  return { ...(await startLarderOn(kind, { ...options, config })), adminUrl: loopbackUrl(adminPort) }
}

/**
 * For a proxy that holds the first `count` tagged paths. Purged entries stay in the store, so each purge has them all to
 * deal with, but only the first finds them all live.
 */
export async function timePurges(proxy, count, kind = 'tagged') {
  for (let round = 0; round < PURGES; round++) await timePurge(proxy.adminUrl, 'warm-up')
  const times = []
  let survivors = 0
  const gap = Math.floor(count / SAMPLE)
  for (let round = 0; round < PURGES; round++) {
    const sample = Array.from({ length: SAMPLE }, (_, index) => `/${kind}/${index * gap + (round % gap)}`)
    await fillBatch(proxy, sample)
    times.push(await timePurge(proxy.adminUrl, KINDS[kind].tag))
    survivors += sample.length - (await fetchAllChecked(proxy.url, sample)).length
  }
  return { typical: median(times), first: times[0], survivors }
}

async function measure(kind, backend, count) {
  console.error(`purge: ${kind.name}, ${whole(count)} entries`)
  const proxy = await startPurgeable(kind, { upstream: backend.url, stores: { hotSize: 0 } })
  await fill(proxy, pathsOf('tagged', count))
  const times = await timePurges(proxy, count)
  await proxy.stop()
  return times
}

/** A result is `{ kind, few, many }`, with the purges among `FEW` and among `entries` entries. */
export function purgeFindings(results, entries) {
  const rows = results.map(({ kind, few, many }) => {
    const survivors = few.survivors + many.survivors
    const times = [few, many].map(({ typical, first }) => `${typical.toFixed(2)} (${first.toFixed(2)})`)
    const bound = boundOf(few.typical)
    return { cells: [kind.name, ...times, bound.toFixed(2), survivors], met: survivors === 0 && many.typical <= bound }
  })
  return {
    title: `Tag purge through POST /purge, in ms: the median of ${PURGES}, and the first in brackets`,
    headings: ['Store', `${whole(FEW)} entries`, `${whole(entries)} entries`, 'Bound', 'Hits after a purge'],
    rows,
  }
}

export async function purgeCase({ kinds, backend, entries }) {
  const results = []
  for (const kind of kinds) {
    results.push({ kind, few: await measure(kind, backend, FEW), many: await measure(kind, backend, entries) })
  }
  return purgeFindings(results, entries)
}
