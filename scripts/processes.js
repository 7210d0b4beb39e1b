import { spawn } from 'node:child_process'
import { accessSync, constants } from 'node:fs'
import { delimiter, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fail, own, ScriptError } from './lifecycle.js'
import { accepts, loopbackUrl } from './ports.js'

const START_TIMEOUT_MS = 20_000
const STOP_TIMEOUT_MS = 10_000
const KEPT_OUTPUT = 16_384

export function findProgram(name) {
  // Debian puts servers in /usr/sbin, which is not on an ordinary user's PATH.
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  return folders.map((folder) => join(folder, name)).find(isExecutable)
}

function isExecutable(path) {
  try {
    accessSync(path, constants.X_OK)
    return true
  } catch {
    return false
  }
}

/**
 * Starts a process that cannot outlive the script. `core` pins it, `showOutput` shares the terminal with it, and
 * `takesInput` lets `write` reach its stdin. `onOutput` gets all of its stdout, of which `output` keeps only the end.
 * `stopsAsGroup` is for a server that does not pass SIGTERM on to its workers.
 */
export function startProcess({ command, args = [], env, cwd, core, showOutput, takesInput, onOutput, stopsAsGroup }) {
  const [program, ...rest] = core === undefined ? [command, ...args] : ['taskset', '-c', `${core}`, command, ...args]
  const stream = showOutput ? 'inherit' : 'pipe'
  // In a group of its own, it gets no Ctrl-C from the terminal, and its children can be ended with it.
  const stdio = [takesInput ? 'pipe' : 'ignore', stream, stream]
  const child = spawn(program, rest, { env, cwd, detached: true, stdio })

  let output = ''
  let stopping = false
  const keep = (text) => {
    output = `${output}${text}`.slice(-KEPT_OUTPUT)
  }
  child.stdout?.on('data', keep)
  if (onOutput) child.stdout.on('data', onOutput)
  child.stderr?.on('data', keep)
  child.stdin?.on('error', keep)
  child.on('error', keep)
  const ended = new Promise((resolve) => child.on('close', (code, signal) => resolve(signal ?? code)))

  const stop = own({
    async stop() {
      if (stopsAsGroup) killGroup(child.pid, 'SIGTERM')
      else if (!stopping) child.kill('SIGTERM')
      // A frozen process would not act on it.
      child.kill('SIGCONT')
      stopping = true
      await Promise.race([ended, sleep(STOP_TIMEOUT_MS, undefined, { ref: false })])
    },
    destroy: () => killGroup(child.pid),
  })
  const signal = (name) => child.kill(name)
  const kill = () => {
    stopping = true
    signal('SIGKILL')
    return stop()
  }
  const write = (data) => child.stdin.write(data)
  /** Resolves with the match once the output has shown `pattern`, and rejects if the process ends first. */
  const printed = (pattern) =>
    new Promise((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(output)
        if (!match) return
        child.stdout.off('data', look)
        child.stderr.off('data', look)
        resolve(match)
      }
      child.stdout.on('data', look)
      child.stderr.on('data', look)
      look()
      ended.then((status) => reject(new ScriptError(`${command} ended early, with ${status}:\n${output}`)))
    })
  return { pid: child.pid, ended, stop, kill, signal, write, printed, output: () => output, isStopping: () => stopping }
}

function killGroup(pid, signal = 'SIGKILL') {
  try {
    if (pid !== undefined) process.kill(-pid, signal)
  } catch (error) {
    if (error.code !== 'ESRCH') console.error(`Could not end process group ${pid}: ${error.message}`)
  }
}

/** Runs a process to its end and returns what it printed. */
export async function runProcess(options) {
  const child = startProcess(options)
  const status = await child.ended
  await child.stop()
  if (status !== 0) throw new ScriptError(`${options.command} ended with ${status}:\n${child.output()}`)
  return child.output()
}

/** Starts a process and waits until it accepts connections on `port`. If it ends unasked, the script fails. */
export async function startServer({ name, port, ...options }) {
  const server = startProcess(options)
  server.ended.then((status) => {
    if (!server.isStopping()) fail(new ScriptError(`${name} ended with ${status}.\n${server.output()}`))
  })
  const deadline = Date.now() + START_TIMEOUT_MS
  while (!(await accepts(port))) {
    if (Date.now() > deadline) throw new ScriptError(`${name} is not listening on port ${port}.\n${server.output()}`)
    await sleep(50)
  }
  const { pid, stop, kill, signal, write, printed } = server
  return { pid, port, url: loopbackUrl(port), stop, kill, signal, write, printed }
}
