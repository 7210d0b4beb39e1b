import { randomInt } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { ScriptError } from '../scripts/lifecycle.js'
import { startProcess } from '../scripts/processes.js'
import { CONNECTIONS } from './client.js'
import { descriptors } from './front/descriptors.js'
import { BROWSER_FIELDS, uploadOf } from './resources.js'
import { cpuSeconds, pidsUnder, unlessGone } from './usage.js'

const SCRIPT = fileURLToPath(new URL('wrk.lua', import.meta.url))
const ACCEPT_SECONDS = 10
const ANSWER_SECONDS = 10

export const WRK = { command: 'wrk', debianPackage: 'wrk', versionFlag: '-v' }

/** Accepting a crowd would take much of a short round. */
async function untilAccepted(pid, connections) {
  const deadline = Date.now() + ACCEPT_SECONDS * 1000
  const socketsOf = (one) => unlessGone(() => descriptors(one)).filter((target) => target.startsWith('socket:'))
  while (pidsUnder(pid).flatMap(socketsOf).length < connections) {
    if (Date.now() > deadline) throw new ScriptError(`${connections} connections were not all accepted`)
    await sleep(50)
  }
}

/**
 * Loads `proxy` for `seconds`, or until it has sent `requests`. Returns `{ requests, bytes, seconds, cpu, p99, errors }`.
 *
 * In the `order` 'loop', it asks for `paths` in turn. In the others, `paths` is one prefix, to which 'count' adds the numbers
 * from `number` up, and 'random' adds numbers below `number`. With `checkedSize`, wrk looks at every status and body size.
 */
export async function runWrk({ proxy, paths, seconds, connections = CONNECTIONS, keepAlive = true, ...rest }) {
  const { order = 'loop', number = 0, requests = -1, checkedSize = 0, extraFields = [] } = rest
  const options = { run: randomInt(1e9), seconds, connections, order, number, requests, checkedSize }
  const fields = new Map([...BROWSER_FIELDS, ...extraFields, ['Connection', keepAlive ? 'keep-alive' : 'close']])
  const args = [
    // The script ends the load, so this duration is only reached if an answer never comes.
    ...['-t1', `-c${connections}`, `-d${ACCEPT_SECONDS + Math.ceil(seconds) + ANSWER_SECONDS}s`],
    ...['--timeout', `${ANSWER_SECONDS}s`, '-s', SCRIPT],
    ...[...fields].flatMap(([name, value]) => ['-H', `${name}: ${value}`]),
    ...[proxy.url, '--', ...Object.entries(options).map((option) => option.join('='))],
  ]
  const wrk = startProcess({ command: WRK.command, args, takesInput: true })
  try {
    wrk.write(`${paths.join(' ')}\n${uploadOf(paths[0]) ?? ''}\n`)
    await wrk.printed(/^connected$/m)
    if (connections > CONNECTIONS) await untilAccepted(proxy.pid, connections)
    const cpuBefore = cpuSeconds(proxy.pid)
    wrk.write('\n')
    const [, elapsed] = await wrk.printed(/^finished in (\S+)\n|^\{/m)
    if (!elapsed) throw new ScriptError(`some requests were never answered:\n${wrk.output()}`)
    const cpu = cpuSeconds(proxy.pid) - cpuBefore
    wrk.signal('SIGINT')
    const [summary] = await wrk.printed(/^\{.*\}\n/m)
    return { ...JSON.parse(summary), seconds: Number(elapsed), cpu }
  } finally {
    await wrk.kill()
  }
}
