import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { get } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { ScriptError } from '../../scripts/lifecycle.js'
import { isHit } from '../client.js'
import { whole } from '../report.js'
import { MB, peakRss } from '../usage.js'
import { HUGE_SIZE, hugeBody, startHugeBackend } from './huge-backend.js'
import { DISK } from './kinds.js'
import { startLarderOn } from './proxy.js'

const HOT_MB = 128
const BOUND_MB = 120 + 1.5 * HOT_MB
const STORE_LIMIT_MS = 120_000

const STEPS = [
  { name: 'miss', hit: false },
  { name: 'hit', hit: true },
  // Neither end is on the edge of a stored part.
  { name: 'range', hit: true, range: [700_000_001, 710_000_001] },
]

async function checksum(chunks) {
  const hash = createHash('sha256')
  for await (const chunk of chunks) hash.update(chunk)
  return hash.digest('hex')
}

async function download(url, range) {
  const began = performance.now()
  const headers = range ? { Range: `bytes=${range[0]}-${range[1] - 1}` } : {}
  const [response] = await once(get(url, { headers, agent: false }), 'response')
  const digest = await checksum(response)
  return { status: response.statusCode, hit: isHit(response.headers), digest, ms: performance.now() - began }
}

/** The record is written after the body. Until then, a request could be served from the temporary file. */
async function untilStored(folder) {
  const deadline = Date.now() + STORE_LIMIT_MS
  while (!readdirSync(folder, { recursive: true }).some((path) => /\/r-[\da-f]+\.larder$/.test(path))) {
    if (Date.now() > deadline) throw new ScriptError('The run is void: the body did not reach the disk store.')
    await sleep(250)
  }
}

async function measure() {
  const backend = await startHugeBackend()
  const config = { cache: { maxObjectSize: HUGE_SIZE }, stores: { hotSize: `${HOT_MB}mb` } }
  const proxy = await startLarderOn(DISK, { upstream: backend.url, config })
  const rows = []
  for (const { name, hit, range } of STEPS) {
    console.error(`huge: ${name}`)
    if (hit) await untilStored(proxy.folder)
    const got = await download(`${proxy.url}/huge`, range)
    const [start, end] = range ?? [0, HUGE_SIZE]
    const intact = got.digest === (await checksum(hugeBody(start, end)))
    const fetches = backend.seen.requests
    const peakMb = peakRss(proxy.pid) / MB
    rows.push({
      cells: [name, got.status, whole(end - start), whole(got.ms), intact ? 'right' : 'wrong', fetches, whole(peakMb)],
      met: got.status === (range ? 206 : 200) && got.hit === hit && intact && fetches === 1 && peakMb < BOUND_MB,
    })
  }
  await proxy.stop()
  return rows
}

export async function hugeCase() {
  return {
    title: `A body of 1 GB through the disk store; fetches and peak RSS (bound: ${BOUND_MB} MB) count from the start`,
    headings: ['Request', 'Status', 'Bytes', 'ms', 'SHA-256', 'Fetches', 'Peak RSS (MB)'],
    rows: await measure(),
  }
}
