import { execFileSync, spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { cpus, release, totalmem } from 'node:os'
import { ScriptError } from '../scripts/lifecycle.js'
import { findProgram } from '../scripts/processes.js'

export const TASKSET = { command: 'taskset', debianPackage: 'util-linux' }

export function requireLinux() {
  if (process.platform !== 'linux') throw new ScriptError('The benchmarks read /proc, so they need Linux.')
}

/** A program is `{ command, debianPackage, versionFlag }`. */
export function requirePrograms(programs) {
  const missing = programs.filter(({ command }) => !findProgram(command)).map(({ debianPackage }) => debianPackage)
  if (missing.length > 0) throw new ScriptError(`Programs are missing. Run: sudo apt-get install ${missing.join(' ')}`)
}

function allowedCores() {
  const [, list] = /^Cpus_allowed_list:\s+(\S+)/m.exec(readFileSync('/proc/self/status', 'latin1'))
  return list.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number)
    return Array.from({ length: last - first + 1 }, (_, index) => first + index)
  })
}

const pin = (pid, cores) => execFileSync('taskset', ['--all-tasks', '--cpu-list', '--pid', cores.join(), `${pid}`])

/** Pins this process, and so the backend and wrk, to one core, and returns another for the proxies. */
export function reserveProxyCore() {
  const [loadCore, proxyCore] = allowedCores()
  if (proxyCore === undefined) throw new ScriptError('The benchmark needs two cores.')
  pin(process.pid, [loadCore])
  return proxyCore
}

/** Lends this process's core to the one that is pinned to `core`, for work that is not measured. */
export async function withBothCores(pid, core, work) {
  pin(pid, [...allowedCores(), core])
  await work()
  pin(pid, [core])
}

function versionOf({ command, versionFlag }) {
  const { stdout, stderr } = spawnSync(findProgram(command), [versionFlag], { encoding: 'utf8', timeout: 5000 })
  return `${command} ${/\d+(\.\d+)+/.exec(stdout + stderr)?.[0] ?? '(unknown version)'}`
}

export function describeMachine(programs = []) {
  const { version } = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8'))
  const versions = [`Larder ${version}`, `Node ${process.versions.node}`, ...programs.map(versionOf)]
  const memory = `${Math.round(totalmem() / 2 ** 30)} GB`
  return `Hardware: ${cpus()[0].model}, ${cpus().length} cores, ${memory}, Linux ${release()}.
Versions: ${versions.join(', ')}.`
}
