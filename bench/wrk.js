import { randomUUID } from 'node:crypto'
import { fileURLToPath } from 'node:url'
import { runProcess } from '../scripts/processes.js'
import { CONNECTIONS } from './client.js'
import { BROWSER_FIELDS } from './resources.js'

const SCRIPT = fileURLToPath(new URL('wrk.lua', import.meta.url))

export const WRK = { command: 'wrk', debianPackage: 'wrk', versionFlag: '-v' }

/** Returns `{ requests, bytes, seconds, p99, errors }`. With `checkedSize`, wrk looks at every status and body size. */
export async function runWrk({ url, paths, seconds, checkedSize = 0 }) {
  const fields = BROWSER_FIELDS.flatMap(([name, value]) => ['-H', `${name}: ${value}`])
  const options = ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '--timeout', '5s', '-s', SCRIPT, ...fields]
  const scriptArgs = [randomUUID().slice(0, 8), `${checkedSize}`, ...paths]
  const output = await runProcess({ command: WRK.command, args: [...options, url, '--', ...scriptArgs] })
  return JSON.parse(/^\{.*\}$/m.exec(output)[0])
}
