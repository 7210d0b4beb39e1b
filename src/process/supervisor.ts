import cluster from 'node:cluster'
import type { Socket } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Logger } from 'pino'
import { SetupError } from '../config/setup-error.ts'
import type { SharedListener } from './front.ts'
import { Quotas } from './quotas.ts'
import { type Overseer, type Services, WorkerHandle } from './worker-handle.ts'

const SHORTEST_BACK_OFF = 100
const LONGEST_BACK_OFF = 10_000
const MOST_UNASSIGNED = 10_000

/** Keeps the wanted number of workers running, and has them share the connections. */
export class Supervisor {
  /** How long a worker may take to stop. */
  patience: number
  readonly #services: Services
  readonly #logger: Logger
  readonly #overseer: Overseer
  readonly #workers = new Set<WorkerHandle>()
  /** Connections that wait for a worker. */
  readonly #unassigned: [listener: number, socket: Socket][] = []
  #wanted = 0
  #turn = 0
  #backOff = { length: 0, lastDeath: 0, timer: undefined as NodeJS.Timeout | undefined }

  constructor(services: Services, listeners: readonly SharedListener[], logger: Logger, patience: number) {
    this.#services = services
    this.#logger = logger
    this.patience = patience
    this.#overseer = {
      listeners,
      quotas: new Quotas(
        ({ channel }, quota) => void channel.call('grant', quota).catch(() => {}),
        () => performance.now(),
      ),
      onLeave: (worker) => {
        void worker.stop(this.patience)
        // A service manager may be signalling every process, and the primary's own signal is then about to come.
        setTimeout(() => this.#replenish(), SHORTEST_BACK_OFF).unref()
      },
    }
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
    for (const worker of this.#active.slice(count)) void worker.stop(this.patience)
    this.#replenish()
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

  /** For a connection that the primary has accepted: at a stop, or because its listener could not be shared. */
  deal(listener: number, socket: Socket): void {
    if (this.#unassigned.length >= MOST_UNASSIGNED) socket.destroy()
    else this.#unassigned.push([listener, socket])
    this.#dealOut()
  }

  async close(): Promise<void> {
    this.#wanted = 0
    clearTimeout(this.#backOff.timer)
    // Connections that have been accepted are still served.
    while (this.#unassigned.length > 0 && this.serving.length > 0) await sleep(5)
    await Promise.all(this.workers.map((worker) => worker.stop(this.patience)))
    for (const [, socket] of this.#unassigned.splice(0)) socket.destroy()
  }

  get #active(): WorkerHandle[] {
    return this.workers.filter(({ dismissed, phase }) => !dismissed && phase !== 'gone')
  }

  #replenish(): void {
    for (let count = this.#active.length; count < this.#wanted; count++) this.#spawn()
  }

  /**
   * One connection at a time for each worker. Node holds back other messages behind a socket in transit, and a worker
   * that is busy or frozen is passed over.
   */
  #dealOut(): void {
    const { serving } = this
    for (let tried = 0; tried < serving.length && this.#unassigned.length > 0; tried++) {
      this.#turn = (this.#turn + 1) % serving.length
      const worker = serving[this.#turn] as WorkerHandle
      if (!worker.receiving) void this.#handOver(worker, this.#unassigned.shift() as [number, Socket])
    }
  }

  /** The primary keeps the connection until the worker has confirmed it, so a worker's death loses none in transit. */
  async #handOver(worker: WorkerHandle, [listener, socket]: [number, Socket]): Promise<void> {
    worker.receiving = true
    try {
      await worker.channel.call('accept', listener, socket)
      socket.destroy()
      worker.receiving = false
    } catch {
      // Its channel is broken, so it stays out of the dealing.
      worker.kill()
      this.#unassigned.unshift([listener, socket])
    }
    this.#dealOut()
  }

  #spawn(): WorkerHandle {
    const worker = new WorkerHandle(this.#services, this.#logger, this.#overseer)
    this.#workers.add(worker)
    void worker.started.then((failure) => {
      if (failure) return worker.kill()
      this.#logger.info({ worker: worker.pid }, 'worker started')
      this.#dealOut()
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
    this.#backOff = { length: delay, lastDeath: now, timer: setTimeout(() => this.#replenish(), delay) }
  }
}
