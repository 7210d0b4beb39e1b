import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { expect } from 'vitest'
import { IN_TURN, startSite } from '../fleet/site.ts'
import { Backend } from '../support/backend.ts'
import { Larder } from '../support/command.ts'
import { until } from '../support/servers.ts'
import { KINDS } from '../support/stores.ts'

export const FULL = process.env.CORE_CASES === 'all'

export const COMBINATIONS = FULL
  ? KINDS.flatMap((store) => [1, 3].map((workers) => ({ store, workers })))
  : [
      { store: 'heap', workers: 1 },
      { store: 'redis', workers: 3 },
    ]

export const listOf = (count, item) => Array.from({ length: count }, (_, index) => item(index))

/** Every instance has a port of its own, and they all serve this host. */
export const urlOf = (path) => `http://site.test${path}`

const HANG = 5000

/** For what must happen while a gate is shut, and would otherwise wait for a far longer timeout. */
export function unlessStuck(promise) {
  const stuck = delay(HANG, undefined, { ref: false }).then(() => {
    throw new Error(`still waiting after ${HANG} ms`)
  })
  return Promise.race([promise, stuck])
}

/** A backend and the built command in front of it. Unlike the `site` fixture, it can serve many tests. */
export class Deployment {
  #started = []
  #config
  #second

  constructor({ store, workers }) {
    Object.assign(this, { store, workers })
  }

  async open() {
    this.folder = mkdtempSync(join(tmpdir(), 'larder-test-'))
    this.backend = await new Backend({ now: Date.now }).listen()
    return this
  }

  async start(uri, config = {}) {
    this.#config = { workers: this.workers, ...config, stores: { meta: uri, entity: uri, ...config.stores } }
    Object.assign(this, await this.#startInstance())
  }

  async restart() {
    // A request that a failed test has left at the backend would hold up the shutdown.
    this.backend.server.closeAllConnections()
    this.running.child.kill('SIGTERM')
    await this.running.exited
    Object.assign(this, await this.#startInstance())
  }

  /** A client of another instance on the same store, which starts when it is first needed. */
  async second() {
    this.#second ??= this.#startInstance()
    return (await this.#second).proxy
  }

  async close() {
    for (const { child } of this.#started) child.kill('SIGKILL')
    await Promise.all(this.#started.map(({ exited }) => exited))
    await this.backend.close()
    rmSync(this.folder, { recursive: true, force: true })
  }

  get(path, headers) {
    return this.proxy.get(urlOf(path), headers)
  }

  /** Connections go to the workers in turn, so as many requests at once reach them all. */
  getOnEachWorker(path, proxy = this.proxy) {
    return proxy.crowd(this.workers, urlOf(path))
  }

  /** Resolves once every worker has taken in what has been sent to it. */
  async arrived() {
    await Promise.all(listOf(this.workers, () => this.proxy.arrived()))
  }

  async purge(request) {
    const { status, body } = await this.admin.send('POST', '/purge', { body: JSON.stringify(request) })
    expect(status, body).toBe(200)
  }

  /** Asks every worker for each of the pages, and lists those that the backend had to make. */
  async misses(paths, proxy = this.proxy) {
    const before = paths.map((path) => this.backend.count(path))
    const answers = await Promise.all(paths.map((path) => this.getOnEachWorker(path, proxy)))
    for (const { status } of answers.flat()) expect(status).toBe(200)
    return paths.filter((path, index) => this.backend.count(path) > before[index])
  }

  /** Has the backend serve these pages for an hour, and resolves once they hit. */
  async stock(paths, tagsOf = (path) => [`tag:${path}`]) {
    for (const path of paths)
      this.backend.serve(path, { body: path, maxAge: 3600, headers: { 'Surrogate-Key': tagsOf(path).join(' ') } })
    await this.misses(paths)
    await until(async () => (await this.misses(paths)).length === 0, 'the pages to be stored')
  }

  async #startInstance() {
    const folder = mkdtempSync(join(this.folder, 'instance-'))
    const larder = () => {
      this.#started.push(new Larder([], { cwd: folder, env: IN_TURN }))
      return this.#started.at(-1)
    }
    const { running, proxy, admin } = await startSite({ larder, backend: this.backend, folder }, this.#config)
    return { running, proxy, admin }
  }
}
