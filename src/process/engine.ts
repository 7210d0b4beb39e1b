import type { Logger } from 'pino'
import { writeTimeout } from '../../stores/contract.ts'
import type { FetchOrder } from '../admin/fetches/batch.ts'
import { type Fetched, Fetcher } from '../admin/fetches/fetcher.ts'
import { type Findings, investigate } from '../admin/findings.ts'
import type { OwnRequest } from '../admin/own-request.ts'
import { sum } from '../admin/tally/counts.ts'
import type { Gauges, Reading } from '../admin/tally/ledger.ts'
import { type Report, Tally } from '../admin/tally/tally.ts'
import { Cache } from '../cache/cache.ts'
import { Purger, type Purges } from '../cache/purge/purger.ts'
import type { Settings, StoreSettings } from '../config/settings.ts'
import { within } from '../deadline.ts'
import { Gateway } from '../proxy/gateway.ts'
import type { TakeToken } from '../proxy/miss-rate/limiter.ts'
import type { Purge } from '../proxy/purge.ts'
import { Server } from '../server/server.ts'
import type { Accepted } from '../server/transport.ts'
import { SpoolSpace } from '../spool/spool-space.ts'
import type { Tracing } from '../tracing/tracing.ts'
import { closePurger } from './close-purger.ts'
import { connectionsThatFit } from './descriptors.ts'
import { MergedHeap } from './merged-heap.ts'
import { type Observer, reporterFor } from './reporter.ts'
import { startTracing } from './start-tracing.ts'
import { type Held, openStores, type Stores } from './stores.ts'
import { newViaName } from './via-name.ts'

/** What an engine is given by the process that it runs in. */
export interface Surroundings {
  readonly logger: Logger
  /** The clock by which responses age. */
  now(): number
  /** Takes what has been counted to the instance's ledger. */
  deliver(report: Report): unknown
  readonly takeToken: TakeToken
  /** How the instance knows itself in Via, if it has more engines than this. */
  readonly name?: string
  readonly held?: Held
  /** The instance's purger, if that is in another process. */
  readonly purges?: Purges
  readonly observer?: Observer | undefined
}

/** All that serves requests in one process: server, proxy and cache. */
export class Engine {
  readonly #stores: Stores
  readonly #heap: MergedHeap | undefined
  readonly #surroundings: Surroundings
  readonly #tally: Tally
  readonly #purger: Purger | undefined
  readonly #cache: Cache
  readonly #gateway: Gateway
  readonly #server: Server
  readonly #fetcher: Fetcher
  readonly #storeSettings: StoreSettings
  readonly #tracing: Tracing | undefined

  /** Throws a SetupError. */
  static async start(settings: Settings, surroundings: Surroundings): Promise<Engine> {
    const { logger, now, deliver, held } = surroundings
    const tally = new Tally(deliver, now)
    let engine: Engine | undefined
    try {
      const tracing = settings.tracing && (await startTracing(settings.tracing, logger, tally))
      engine = new Engine(settings, await openStores(settings, logger, now, tally, held), tally, tracing, surroundings)
      engine.reload(settings)
      await engine.#purger?.start()
      return engine
    } catch (error) {
      await (engine ?? tally).close()
      throw error
    }
  }

  private constructor(
    settings: Settings,
    stores: Stores,
    tally: Tally,
    tracing: Tracing | undefined,
    surroundings: Surroundings,
  ) {
    const { logger, now, takeToken, name = newViaName() } = surroundings
    const space = new SpoolSpace(settings.buffering, ({ message }) =>
      logger.warn({ error: message }, 'cannot use temporary files'),
    )
    this.#stores = stores
    this.#heap = MergedHeap.of(stores, settings.stores.hotSize, now)
    const { meta, entity } = this.#heap ?? stores
    this.#surroundings = surroundings
    this.#tally = tally
    this.#tracing = tracing
    this.#storeSettings = settings.stores
    const purges = surroundings.purges ?? new Purger(meta, settings.stores.timeout, now)
    this.#purger = purges instanceof Purger ? purges : undefined
    const counting = {
      onShared: (bytes: number): void => tally.sharedBody(bytes),
      onBody: (milliseconds: number): void => tally.body(milliseconds),
      onWantOfRoom: (milliseconds: number): void => tally.wantOfRoom(milliseconds),
    }
    const memory = { meta, entity, primary: stores.primary, onlyMemory: this.#heap }
    this.#cache = new Cache({ ...settings.stores, ...memory, ...counting, purges, now }, space)
    this.#gateway = new Gateway({ cache: this.#cache, space, name, takeToken, tracer: tracing })
    this.#server = new Server(this.#gateway, settings.limits)
    this.#fetcher = new Fetcher(this.#gateway)
  }

  /** Requests that have begun finish under the old settings. */
  reload(settings: Settings): void {
    const { logger, observer } = this.#surroundings
    const maxConnections = Math.min(settings.limits.maxConnections, connectionsThatFit())
    if (maxConnections < settings.limits.maxConnections) {
      logger.warn({ maxConnections }, 'the limit on open files lowers limits.maxConnections')
    }
    // First, because OpenSSL may refuse a certificate, and the routes must then stay as they are.
    this.#server.configure(settings.listen, { ...settings.limits, maxConnections })
    this.#gateway.configure(settings, reporterFor(logger, settings.log.access, this.#tally, observer))
    if (this.#tracing && settings.tracing) this.#tracing.settings = settings.tracing
  }

  accept(listener: number, accepted: Accepted): void {
    this.#server.accept(listener, accepted)
  }

  fetch(order: FetchOrder): Promise<Fetched> {
    return this.#fetcher.fetch(order)
  }

  investigate(request: OwnRequest): Promise<Findings> {
    return investigate(request, this.#gateway, this.#tally, this.#cache.now)
  }

  /** Also brings the ledger up to date. */
  async measure(): Promise<Gauges> {
    await this.#tally.flush()
    const { upstreams } = this.#gateway
    const [{ hotSize }, { memory }] = [this.#storeSettings, this.#cache]
    return {
      connections: this.#server.connections,
      memory: process.memoryUsage.rss(),
      queued: sum(upstreams.map(({ gate }) => gate.queued)),
      memoryTier: memory,
      hotTier: { size: Math.min(memory.size, hotSize), capacity: hotSize },
      servers: upstreams.flatMap(({ states }) => states),
      stores: this.#stores.states(),
    }
  }

  async storeUsage(): Promise<Reading['stores']> {
    const stores = await this.#stores.usage()
    return this.#heap?.usage(stores, this.#cache.memory.size) ?? stores
  }

  purge(purge: Purge): Promise<boolean> {
    return this.#gateway.purge(purge)
  }

  /** Resolves once the writes to the stores that have begun are over. */
  flush(): Promise<void> {
    return this.#cache.flush()
  }

  /** Finishes the requests in flight. */
  async drain(): Promise<void> {
    const [cut] = await Promise.all([this.#server.close(), this.#fetcher.close(this.#server.limits.shutdownTimeout)])
    if (cut > 0)
      this.#surroundings.logger.warn({ connections: cut }, 'shutdownTimeout ran out, and requests were cut off')
  }

  /** After `drain`. Leaves nothing running. */
  async close(): Promise<void> {
    // What a slow store has not taken by then is only a miss.
    await within(this.#gateway.close(), writeTimeout(this.#storeSettings.timeout), undefined)
    const exporting = this.#tracing?.close()
    if (this.#purger) await closePurger(this.#purger, this.#surroundings.logger)
    await this.#stores.close()
    await exporting
    await this.#tally.close()
  }
}
