import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { ScriptError, temporaryFolder } from '../../scripts/lifecycle.js'
import { startProcess } from '../../scripts/processes.js'
import { cpuSeconds } from '../usage.js'
import { FIELDS, secureUrl } from './secure-client.js'

export const H2LOAD = { command: 'h2load', debianPackage: 'nghttp2-client', versionFlag: '--version' }
export const CIPHER = 'TLS_AES_128_GCM_SHA256'

const HANDSHAKE_SIZE = 4096
const HANDSHAKES_MS = 200

function readSummary(output, protocol) {
  for (const line of ['TLS Protocol: TLSv1.3', `Cipher: ${CIPHER}`, 'Key: X25519', `protocol: ${protocol}\n`]) {
    if (!output.includes(line)) throw new ScriptError(`h2load did not report "${line.trim()}":\n${output}`)
  }
  const numbers = (pattern) => pattern.exec(output).slice(1).map(Number)
  const [requests, failed, errored, timeout] = numbers(/(\d+) succeeded, (\d+) failed, (\d+) errored, (\d+) timeout/)
  const [bytes] = numbers(/^traffic: \S+ \((\d+)\) total/m)
  return { requests, bytes, errors: { failed, errored, timeout } }
}

/** A line of the log is a request's start, its status and its microseconds. */
function readLog(file) {
  const lines = readFileSync(file, 'latin1').trim().split('\n')
  const rows = lines.map((line) => line.split('\t').map(Number))
  const times = Float64Array.from(rows, ([, , time]) => time).sort()
  return { p99: times[Math.ceil(0.99 * times.length) - 1] / 1000, status: rows.filter((row) => row[1] !== 200).length }
}

/** Loads `proxy` with `streams` requests in flight on each connection, and leaves the handshakes out. Returns what `runWrk` does. */
export async function runH2load({ proxy, paths, protocol, seconds, connections, streams }) {
  const folder = temporaryFolder()
  const log = join(folder.path, 'requests.tsv')
  const args = [
    ...[`-c${connections}`, `-m${streams}`, `-D${seconds}`, `--warm-up-time=${HANDSHAKES_MS}ms`],
    ...[`--npn-list=${protocol}`, `--tls13-ciphers=${CIPHER}`, '--groups=X25519', `--log-file=${log}`],
    ...['--connection-inactivity-timeout=10', ...FIELDS.flatMap(([name, value]) => ['-H', `${name}: ${value}`])],
    ...paths.map((path) => secureUrl(proxy) + path),
  ]
  const h2load = startProcess({ command: H2LOAD.command, args })
  try {
    await h2load.printed(/duration is started/)
    const cpuBefore = cpuSeconds(proxy.pid)
    await h2load.printed(/duration is over/)
    const cpu = cpuSeconds(proxy.pid) - cpuBefore
    if ((await h2load.ended) !== 0) throw new ScriptError(`h2load failed:\n${h2load.output()}`)
    const { errors, ...counts } = readSummary(h2load.output(), protocol)
    const { p99, status } = readLog(log)
    const slack = { inFlight: connections * streams, overhead: connections * HANDSHAKE_SIZE }
    return { ...counts, ...slack, cpu, seconds, p99, errors: { ...errors, status } }
  } finally {
    await h2load.stop()
    await folder.remove()
  }
}
