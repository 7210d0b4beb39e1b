import type { Server } from 'node:net'
import { setImmediate } from 'node:timers/promises'
import type { Logger } from 'pino'
import { AdminServer } from '../admin/admin-server.ts'
import { ApiError } from '../admin/api-error.ts'
import { Announcer } from '../admin/diagnosis/announcer.ts'
import { explanationOf } from '../admin/explain.ts'
import type { FetchOrder } from '../admin/fetches/batch.ts'
import type { Fetched } from '../admin/fetches/fetcher.ts'
import { Fetches } from '../admin/fetches/fetches.ts'
import type { Findings } from '../admin/findings.ts'
import { originOf } from '../admin/locator.ts'
import type { OwnRequest } from '../admin/own-request.ts'
import type { Controls } from '../admin/routes.ts'
import type { PurgeResult } from '../admin/shapes.ts'
import { Ledger, type Reading } from '../admin/tally/ledger.ts'
import type { Settings } from '../config/settings.ts'
import type { Purge } from '../proxy/purge.ts'
import { BACKLOG, bind } from '../server/bind.ts'
import { createListener, type Handle, setAccepting, shareListener } from '../server/raw-socket.ts'
import type { Accepted } from '../server/transport.ts'

/** Whoever serves what comes in: this process's engine, or the workers. */
export interface Service {
  accept(listener: number, accepted: Accepted): void
  isReady(): boolean
  /** Resolves with whether the store has it. */
  purge(purge: Purge): Promise<boolean>
  /** What each process that serves knows of the request's URL. */
  investigate(request: OwnRequest): Promise<Findings[]>
  measure(): Promise<Reading>
  fetch(order: FetchOrder): Promise<Fetched>
}

/** A listening socket that the workers accept from. */
export interface SharedListener {
  readonly index: number
  readonly backlog: number
  readonly handle: Handle
}

/** At a stop, new connections are taken for this long if they keep coming. */
const BACKLOG_TIMEOUT = 1000

/** The listening sockets, the admin API's among them. They are bound first, while the process may still be root. */
export class Front {
  /** The URL of each listener. */
  readonly addresses: string[] = []
  readonly shared: SharedListener[] = []
  adminAddress: string | undefined
  draining = false
  readonly now: () => number
  /** The totals of all that serve. */
  readonly ledger: Ledger
  readonly #listeners: Server[] = []
  readonly #early: [listener: number, accepted: Accepted][] = []
  readonly #logger: Logger
  readonly #fetches: Fetches
  #settings: Settings
  #accepted = 0
  #admin: AdminServer | undefined
  #service: Service | undefined

  /** `now` is the clock by which responses age. Throws a SetupError. */
  static async bind(settings: Settings, logger: Logger, now = Date.now): Promise<Front> {
    const front = new Front(settings, logger, now)
    try {
      await front.#bind()
    } catch (error) {
      await front.close()
      throw error
    }
    return front
  }

  private constructor(settings: Settings, logger: Logger, now: () => number) {
    const announcer = new Announcer(logger)
    this.now = now
    this.ledger = new Ledger(now, (clues) => announcer.hear(clues, this.#settings))
    this.#fetches = new Fetches((order) => this.#started.fetch(order), now)
    this.#settings = settings
    this.#logger = logger
  }

  open(service: Service): void {
    this.#service = service
    for (const [listener, accepted] of this.#early.splice(0)) service.accept(listener, accepted)
    const upstream = this.#settings.upstream?.servers.map(({ url }) => url).join(' ')
    for (const address of this.addresses)
      this.#logger.info({ address, upstream, preset: this.#settings.preset, admin: this.adminAddress }, 'listening')
  }

  reload(settings: Settings): void {
    this.#settings = settings
    if (this.#admin && settings.admin) this.#admin.settings = settings.admin
  }

  async purge(purge: Purge): Promise<PurgeResult> {
    const refetch = purge.refetch ?? this.#settings.purge.refetch
    return { state: (await this.#started.purge({ ...purge, refetch })) ? 'done' : 'pending' }
  }

  async stopAccepting(): Promise<void> {
    this.draining = true
    this.#fetches.stop()
    if (this.#service && this.#listeners.length > 0) await this.#acceptWaiting()
    for (const listener of this.#listeners.splice(0)) listener.close()
    this.shared.length = 0
    for (const [, accepted] of this.#early.splice(0)) accepted.socket().destroy()
  }

  async close(): Promise<void> {
    await this.stopAccepting()
    await this.#admin?.close(this.#settings.stores.timeout)
  }

  get #started(): Service {
    if (!this.#service) throw new ApiError(503, 'Larder is still starting')
    return this.#service
  }

  /** To close a listener would reset the connections in its backlog, whose clients have sent their requests. */
  async #acceptWaiting(): Promise<void> {
    const deadline = performance.now() + BACKLOG_TIMEOUT
    for (const { handle } of this.shared) setAccepting(handle, true)
    for (let before = -1; before < this.#accepted && performance.now() < deadline; ) {
      before = this.#accepted
      // Twice, so that a whole round of the event loop lies in between.
      await setImmediate()
      await setImmediate()
    }
  }

  async #bind(): Promise<void> {
    const { listen, admin, workers } = this.#settings
    for (const [index, settings] of listen.entries()) {
      const listener = createListener((accepted) => {
        this.#accepted++
        if (this.#service) this.#service.accept(index, accepted)
        else this.#early.push([index, accepted])
      })
      this.addresses.push(await bind(listener, settings, 'listen'))
      this.#listeners.push(listener)
      const handle = workers > 1 ? shareListener(listener) : undefined
      if (handle) this.shared.push({ index, backlog: settings.backlog ?? BACKLOG, handle })
    }
    if (!admin) return
    const controls: Controls = {
      origin: originOf(this.addresses[0] as string),
      fetches: this.#fetches,
      isReady: () => !this.draining && this.#service?.isReady() === true,
      purge: (purge) => this.purge(purge),
      explain: async (request) => explanationOf(await this.#started.investigate(request), this.#settings, this.now()),
      measure: () => this.#started.measure(),
      settings: () => this.#settings,
    }
    this.#admin = new AdminServer(admin, controls, ({ stack }) =>
      this.#logger.error({ error: stack }, 'admin API failed'),
    )
    this.adminAddress = await this.#admin.listen()
  }
}
