import cluster from 'node:cluster'
import type { Socket } from 'node:net'
import type { Logger } from 'pino'
import { within } from '../cache/deadline.ts'
import { SetupError } from '../config/setup-error.ts'
import { type Services, WorkerHandle } from './worker-handle.ts'

const SHORTEST_BACK_OFF = 100
const LONGEST_BACK_OFF = 10_000
const MOST_UNASSIGNED = 4096
const HAND_OVER_TIMEOUT = 10_000

/** Keeps the wanted number of workers running, and deals connections out to them. */
export class Supervisor {
  /** How long a worker may take to stop. */
  patience: number
  readonly #services: Services
  readonly #logger: Logger
  readonly #workers = new Set<WorkerHandle>()
  /** Connections that came while no worker was serving. */
  readonly #unassigned: [listener: number, socket: Socket][] = []
  #wanted = 0
  #turn = 0
  #backOff = { length: 0, lastDeath: 0, timer: undefined as NodeJS.Timeout | undefined }

  constructor(services: Services, logger: Logger, patience: number) {
    this.#services = services
    this.#logger = logger
    this.patience = patience
    cluster.setupPrimary({ serialization: 'advanced' })
  }

  get workers(): WorkerHandle[] {
    return [...this.#workers]
  }

  get serving(): WorkerHandle[] {
    return this.workers.filter(({ phase }) => phase === 'serving')
  }

  get wanted(): number {
    return this.#wanted
  }

  /** One goes first, so that a mistake is reported once. Throws a SetupError. */
  async start(count: number): Promise<void> {
    for (const batch of [1, count - 1]) {
      const failure = (await Promise.all(Array.from({ length: batch }, () => this.#spawn().started))).find(Boolean)
      if (failure) throw new SetupError(`a worker could not start: ${failure}`)
    }
    this.resize(count)
  }

  resize(count: number): void {
    this.#wanted = count
    const active = this.workers.filter(({ dismissed, phase }) => !dismissed && phase !== 'gone')
    for (const worker of active.slice(count)) void worker.stop(this.patience)
    for (let i = active.length; i < count; i++) this.#spawn()
  }

  /** Each new worker serves before the old one stops. Resolves with false, leaving the rest, if one cannot start. */
  async replaceAll(): Promise<boolean> {
    for (const old of this.serving) {
      if (old.phase !== 'serving') continue
      const successor = this.#spawn()
      if (await successor.started) return false
      await old.stop(this.patience)
    }
    this.resize(this.#wanted)
    return true
  }

  /** The primary keeps the connection until a worker has confirmed it, so a worker's death loses none in transit. */
  deal(listener: number, socket: Socket): void {
    const { serving } = this
    const worker = serving[this.#turn++ % serving.length]
    if (worker) {
      within(worker.channel.call('accept', listener, socket), HAND_OVER_TIMEOUT, undefined).then(
        () => socket.destroy(),
        () => setTimeout(() => socket.destroyed || this.deal(listener, socket), 10),
      )
    } else if (this.#unassigned.push([listener, socket]) > MOST_UNASSIGNED) this.#unassigned.shift()?.[1].destroy()
  }

  async close(): Promise<void> {
    this.#wanted = 0
    clearTimeout(this.#backOff.timer)
    await Promise.all(this.workers.map((worker) => worker.stop(this.patience)))
    for (const [, socket] of this.#unassigned.splice(0)) socket.destroy()
  }

  #spawn(): WorkerHandle {
    const worker = new WorkerHandle(this.#services)
    this.#workers.add(worker)
    void worker.started.then((failure) => {
      if (failure) return worker.kill()
      this.#logger.info({ worker: worker.pid }, 'worker started')
      for (const [listener, socket] of this.#unassigned.splice(0)) this.deal(listener, socket)
    })
    void worker.exited.then(async (exit) => {
      this.#workers.delete(worker)
      const failure = await worker.started
      if (!worker.dismissed && this.#wanted > 0) this.#restartLater(worker, exit, failure)
      else if (!failure) this.#logger.info({ worker: worker.pid }, 'worker stopped')
    })
    return worker
  }

  #restartLater({ pid }: WorkerHandle, exit: string | number, error: string | undefined): void {
    const { length, lastDeath, timer } = this.#backOff
    const now = performance.now()
    const delay =
      now - lastDeath > 3 * LONGEST_BACK_OFF
        ? SHORTEST_BACK_OFF
        : Math.min(Math.max(2 * length, SHORTEST_BACK_OFF), LONGEST_BACK_OFF)
    this.#logger.error({ worker: pid, exit, error, retryMs: delay }, error ? 'worker could not start' : 'worker died')
    clearTimeout(timer)
    this.#backOff = { length: delay, lastDeath: now, timer: setTimeout(() => this.resize(this.#wanted), delay) }
  }
}
