import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { ScriptError, temporaryFolder } from '../scripts/lifecycle.js'
import { startProcess } from '../scripts/processes.js'
import { FIELDS, secureUrl } from './secure-client.js'
import { cpuSeconds } from './usage.js'

export const H2LOAD = { command: 'h2load', debianPackage: 'nghttp2-client', versionFlag: '--version' }
const CIPHER = 'TLS_AES_128_GCM_SHA256'

const FEWEST_REQUESTS = 10_000
// The first tenth of a load holds the handshakes, and is not measured.
const SKIPPED = 0.1

/** h2load's timed mode can hang at its end, so a load is a count: what the proxy's last rate gives in the time. */
const lastRates = new WeakMap()

function readSummary(output, protocol) {
  for (const line of ['TLS Protocol: TLSv1.3', `Cipher: ${CIPHER}`, 'Key: X25519', `protocol: ${protocol}\n`]) {
    if (!output.includes(line)) throw new ScriptError(`h2load did not report "${line.trim()}":\n${output}`)
  }
  const numbers = (pattern) => pattern.exec(output).slice(1).map(Number)
  const [failed, errored, timeout] = numbers(/(\d+) failed, (\d+) errored, (\d+) timeout/)
  const [bytes] = numbers(/^traffic: \S+ \((\d+)\) total/m)
  return { bytes, errors: { failed, errored, timeout } }
}

/** A line of the log is a request's start, its status and its microseconds. */
function readLog(file) {
  const lines = readFileSync(file, 'latin1').trim().split('\n')
  const rows = lines.map((line) => line.split('\t').map(Number))
  const times = Float64Array.from(rows.slice(SKIPPED * rows.length), ([, , time]) => time).sort()
  return { p99: times[Math.ceil(0.99 * times.length) - 1] / 1000, status: rows.filter((row) => row[1] !== 200).length }
}

/** Loads `proxy` for about `seconds`, with `streams` requests in flight on each connection. Returns what `runWrk` does. */
export async function runH2load({ proxy, paths, protocol, seconds, connections, streams }) {
  const count = Math.max(FEWEST_REQUESTS, 10 * Math.ceil(((lastRates.get(proxy) ?? 0) * seconds) / 10))
  const folder = temporaryFolder()
  const log = join(folder.path, 'requests.tsv')
  const args = [
    ...[`-n${count}`, `-c${connections}`, `-m${streams}`, '--connection-inactivity-timeout=10', `--log-file=${log}`],
    ...[`--npn-list=${protocol}`, `--tls13-ciphers=${CIPHER}`, '--groups=X25519'],
    ...FIELDS.flatMap(([name, value]) => ['-H', `${name}: ${value}`]),
    ...paths.map((path) => secureUrl(proxy) + path),
  ]
  const h2load = startProcess({ command: H2LOAD.command, args })
  try {
    await h2load.printed(new RegExp(`progress: ${100 * SKIPPED}% done`))
    const [cpuBefore, began] = [cpuSeconds(proxy.pid), performance.now()]
    await h2load.printed(/progress: 100% done/)
    const [elapsed, cpu] = [(performance.now() - began) / 1000, cpuSeconds(proxy.pid) - cpuBefore]
    if ((await h2load.ended) !== 0) throw new ScriptError(`h2load failed:\n${h2load.output()}`)

    const { bytes, errors } = readSummary(h2load.output(), protocol)
    const { p99, status } = readLog(log)
    const requests = Math.round(count * (1 - SKIPPED))
    lastRates.set(proxy, requests / elapsed)
    return { requests, bytes: bytes * (1 - SKIPPED), seconds: elapsed, cpu, p99, errors: { ...errors, status } }
  } finally {
    await h2load.stop()
    await folder.remove()
  }
}
