import cluster from 'node:cluster'
import type { Logger } from 'pino'
import { pause, within } from '../deadline.ts'
import { deferred } from '../deferred.ts'
import { Channel, type Port } from './channel.ts'
import type { SharedListener } from './front.ts'
import type { PrimaryMethods, WorkerMethods } from './protocol.ts'
import type { Quotas } from './quotas.ts'
import { allocatorVariables } from './runtime.ts'

export type Services = Omit<PrimaryMethods, 'ready' | 'spent' | 'failed' | 'leave'>

/** What a handle needs of the supervisor. */
export interface Overseer {
  readonly listeners: readonly SharedListener[]
  readonly quotas: Quotas<WorkerHandle>
  /** The worker itself has been told to stop. */
  onLeave(worker: WorkerHandle): void
}

const START_TIMEOUT = 60_000
const PING_INTERVAL = 1000
const SILENCE_TIMEOUT = 10_000
const LATE = Symbol('late')

/** The primary's view of one worker process. */
export class WorkerHandle {
  readonly pid: number | undefined
  readonly channel: Channel<WorkerMethods>
  /** Resolves with undefined once it serves, or with why it could not start. */
  readonly started: Promise<string | undefined>
  /** Resolves with the signal or the exit code. */
  readonly exited: Promise<string | number>
  /** From `joined` on it hears of purges. Only while `serving` does it get connections. */
  phase: 'starting' | 'joined' | 'serving' | 'draining' | 'gone' = 'starting'
  /** Whether the primary has asked it to stop. */
  dismissed = false
  /** Whether a connection is on its way to it. */
  receiving = false
  readonly kill: () => void
  readonly #logger: Logger
  readonly #quotas: Quotas<WorkerHandle>

  constructor(services: Services, logger: Logger, { listeners, quotas, onLeave }: Overseer) {
    this.#logger = logger
    this.#quotas = quotas
    const worker = cluster.fork({ ...allocatorVariables(process.env), LARDER_IS_WORKER: '1' })
    this.pid = worker.process.pid
    this.kill = () => void worker.process.kill('SIGKILL')
    const { promise: starting, resolve: settle } = deferred<string | undefined>()
    this.started = within(starting, START_TIMEOUT, 'it took too long to start')
    this.exited = new Promise((resolve) => {
      const gone = (how: string | number): void => {
        this.#retire('gone')
        settle(`it exited with ${how}`)
        resolve(how)
      }
      worker.once('exit', (code, signal) => gone(signal ?? code))
      worker.on('error', ({ message }) => this.pid === undefined && gone(message))
    })
    worker.once('disconnect', () => this.#retire('gone'))

    const methods: PrimaryMethods = {
      ...services,
      join: () => {
        // First, because the news up to here is in the snapshot, and must not reach this worker again.
        const snapshot = services.join()
        if (this.phase === 'starting') this.phase = 'joined'
        return snapshot
      },
      ready: async () => {
        await Promise.all(listeners.map(({ handle, ...listener }) => this.channel.call('listen', listener, handle)))
        if (this.phase === 'joined') {
          this.phase = 'serving'
          quotas.add(this)
          void this.#watch()
        }
        settle(undefined)
      },
      spent: (spent) => quotas.spent(this, spent),
      failed: settle,
      leave: () => {
        this.#retire('draining')
        if (!this.dismissed) onLeave(this)
      },
    }
    this.channel = new Channel(worker.process as Port, methods)
  }

  /** Waits for a call's answer. A worker that takes longer than `timeout` is killed. */
  async answerOrDie(call: Promise<unknown>, timeout: number): Promise<void> {
    if ((await within(call, timeout, LATE)) !== LATE) return
    this.#logger.error({ worker: this.pid }, 'worker does not answer, and is killed')
    this.kill()
  }

  /** Lets it finish its requests, for `patience` at most. */
  async stop(patience: number): Promise<void> {
    this.dismissed = true
    if (this.phase === 'starting' || this.phase === 'joined') this.kill()
    else if (this.phase === 'serving') {
      this.#retire('draining')
      this.channel.call('stop', undefined).catch(() => {})
    }
    if ((await within(this.exited, patience, undefined)) === undefined) this.kill()
    await this.exited
  }

  /** A worker that hangs would otherwise keep its clients waiting, and its place, for ever. */
  async #watch(): Promise<void> {
    while (this.phase === 'serving') {
      await this.answerOrDie(
        this.channel.call('ping', undefined).catch(() => {}),
        SILENCE_TIMEOUT,
      )
      await pause(PING_INTERVAL, false)
    }
  }

  #retire(phase: 'draining' | 'gone'): void {
    this.phase = phase
    this.#quotas.remove(this)
  }
}
