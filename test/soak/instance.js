import { closeSync, openSync, readFileSync, readSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { startLarder } from '../../scripts/larder.js'
import { ScriptError } from '../../scripts/lifecycle.js'
import { freePort, LOOPBACK, loopbackUrl } from '../../scripts/ports.js'
import { argumentsOf, connectionsOf, isStopped } from './proc.js'
import { SETTINGS } from './site.js'
import { HOT_MB } from './stores.js'

export const STORE_TIMEOUT_MS = 500
export const UPSTREAM_TIMEOUT_MS = 4000

const LOG_INTERVAL_MS = 50
const PATIENCE_MS = 60_000

/** Below the ephemeral range and apart from other runs, so that nothing takes the port before Larder has bound it. */
let nextPort = 12_000 + (process.pid % 10_000) * 2

export async function until(what, condition) {
  const deadline = performance.now() + PATIENCE_MS
  while (!condition()) {
    if (performance.now() > deadline) throw new ScriptError(`Waited ${PATIENCE_MS / 1000} s in vain for ${what}.`)
    await sleep(10)
  }
}

/** Calls `onLine` for each line that is added to the file. Returns what reads the last ones and stops. */
function followFile(file, onLine) {
  const descriptor = openSync(file, 'a+')
  const buffer = Buffer.alloc(65_536)
  let rest = ''
  const catchUp = () => {
    for (let size = readSync(descriptor, buffer); size > 0; size = readSync(descriptor, buffer)) {
      const lines = `${rest}${buffer.toString('latin1', 0, size)}`.split('\n')
      rest = lines.pop()
      lines.forEach(onLine)
    }
  }
  const timer = setInterval(catchUp, LOG_INTERVAL_MS)
  return () => {
    clearInterval(timer)
    catchUp()
    closeSync(descriptor)
  }
}

/** Runs the built command, and gives `onLog` the instance and each entry of its log. */
export async function startInstance({ name, folder, backend, store, workers, nodeArgs, onLog }) {
  const [port, file] = [await freePort(nextPort++), join(folder, `${name}.log`)]
  const timeout = `${UPSTREAM_TIMEOUT_MS}ms`
  const config = {
    ...SETTINGS,
    workers,
    stores: { meta: store.uri, entity: store.uri, hotSize: `${HOT_MB}mb`, timeout: `${STORE_TIMEOUT_MS}ms` },
    admin: { listen: `${LOOPBACK}:0` },
    purge: { allow: [LOOPBACK] },
    // A process that the machine holds up for long would take its clients for slow ones.
    limits: { headerTimeout: '2m', sendTimeout: '2m', idleTimeout: '5m' },
    log: { access: true, file },
  }
  /** `workers` are the live ones, oldest first. */
  const instance = { name, port, workers: [], killed: new Set(), logged: {} }
  const stopFollowing = followFile(file, (line) => {
    const entry = JSON.parse(line)
    instance.logged[entry.msg] = (instance.logged[entry.msg] ?? 0) + 1
    if (entry.msg === 'listening') instance.admin = entry.admin
    if (entry.msg === 'worker started') instance.workers.push(entry.worker)
    if (entry.msg === 'worker died') instance.workers = instance.workers.filter((pid) => pid !== entry.worker)
    onLog(instance, entry)
  })
  const upstream = { servers: [loopbackUrl(backend.port)], responseTimeout: timeout, readTimeout: timeout }
  const larder = await startLarder({ upstream, port, config, nodeArgs })
  await until(`${name} to start`, () => instance.logged.listening)

  return Object.assign(instance, {
    pid: larder.pid,
    signal: larder.signal,
    async stop() {
      await larder.stop()
      stopFollowing()
    },
    async reload(maxConcurrent) {
      const configFile = argumentsOf(larder.pid).at(-1)
      const old = JSON.parse(readFileSync(configFile, 'utf8'))
      // A changed upstream gets a new pool.
      writeFileSync(configFile, JSON.stringify({ ...old, upstream: { ...upstream, maxConcurrent } }))
      const { reloaded } = instance.logged
      larder.signal('SIGHUP')
      await until(`${name} to reload`, () => instance.logged.reloaded !== reloaded)
    },
    /** Kills the newest worker, so that the others live long enough to show a leak. */
    async killWorker(history) {
      const end = history.begin('worker')
      const pid = instance.workers.at(-1)
      instance.killed.add(pid)
      // It must not take another connection once they have been listed.
      process.kill(pid, 'SIGSTOP')
      await until('a worker to stop', () => isStopped(pid))
      for (const connection of connectionsOf(pid)) history.severed.add(connection)
      process.kill(pid, 'SIGKILL')
      await until('a worker to die', () => !instance.workers.includes(pid))
      end()
      await until('a new worker', () => instance.workers.length === workers)
    },
  })
}
