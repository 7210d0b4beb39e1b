import type { Logger } from 'pino'
import { type MetaStore, writeTimeout } from '../../stores/contract.ts'
import { HeapStore } from '../../stores/heap.ts'
import type { FetchOrder } from '../admin/fetches/batch.ts'
import type { Fetched } from '../admin/fetches/fetcher.ts'
import type { Reading } from '../admin/tally/ledger.ts'
import type { News } from '../cache/purge/marks.ts'
import { Purger } from '../cache/purge/purger.ts'
import type { Loaded } from '../config/load.ts'
import type { Settings } from '../config/settings.ts'
import { within } from '../deadline.ts'
import { Buckets } from '../proxy/miss-rate/buckets.ts'
import { targetsOf } from '../proxy/purge.ts'
import { Router } from '../proxy/router.ts'
import { closePurger } from './close-purger.ts'
import type { Front } from './front.ts'
import { checkVersions, type HeldStore, VERSION } from './protocol.ts'
import { leaveProbe } from './separate-store.ts'
import { openStores, type Stores } from './stores.ts'
import { Supervisor } from './supervisor.ts'
import { newViaName } from './via-name.ts'
import type { WorkerHandle } from './worker-handle.ts'

/** Beyond the store's own deadlines, how long a worker may take over a purge. */
const ANSWER_WITHIN = 5000
/** For the responses that workers pass to each other while their store is down. */
const OWN_STORE_SIZE = 32 * 1024 * 1024

/** Holds the listeners, the heap store and the clients' buckets for the workers, and carries purges between them. */
export class Primary {
  readonly supervisor: Supervisor
  readonly #front: Front
  readonly #stores: Stores
  readonly #logger: Logger
  readonly #purger: Purger
  /** The parts so far of each background fetch's body. */
  readonly #arriving = new Map<number, Buffer[]>()
  #fetches = 0
  #latest: Loaded
  /** Knows under which targets a URL may be stored. */
  #router: Router
  /** The last configuration whose certificates were applied. */
  #latestListeners: Loaded

  /** Throws a SetupError. */
  static async start(loaded: Loaded, front: Front, logger: Logger): Promise<Primary> {
    const primary = new Primary(loaded, front, await openStores(loaded.settings, logger, Date.now, undefined), logger)
    try {
      await primary.#purger.start()
      await primary.supervisor.start(loaded.settings.workers)
    } catch (error) {
      await primary.close()
      throw error
    }
    front.open({
      accept: (listener, accepted) => primary.supervisor.deal(listener, accepted.socket()),
      isReady: () => primary.supervisor.serving.length > 0,
      purge: (purge) => primary.#purger.purge(targetsOf(purge, primary.#router)),
      investigate: (request) => primary.#askAll(({ channel }) => channel.call('investigate', request)),
      measure: () => primary.#measure(),
      fetch: (order) => primary.#fetch(order),
    })
    return primary
  }

  private constructor(first: Loaded, front: Front, stores: Stores, logger: Logger) {
    this.#front = front
    this.#stores = stores
    this.#logger = logger
    this.#latest = this.#latestListeners = first
    this.#router = new Router(first.settings)
    this.#purger = new Purger(stores.meta, first.settings.stores.timeout, Date.now)
    this.#purger.spread = (news) => this.#spread(news)

    const held = new Map<HeldStore, MetaStore>([['own', new HeapStore(OWN_STORE_SIZE, { now: Date.now })]])
    for (const role of ['meta', 'entity'] as const)
      if (stores[role].inProcess && stores[role].capacity !== 0) held.set(role, stores[role] as MetaStore)
    const storeFor = (role: HeldStore): MetaStore => held.get(role) ?? stores.meta
    const traitsOf = (role: HeldStore): [HeldStore, object] => {
      const store = storeFor(role)
      return [
        role,
        {
          capacity: store.capacity,
          has: (['readValues', 'swapValue', 'credit'] as const).filter((name) => store[name]),
        },
      ]
    }
    const name = newViaName()
    const buckets = new Buckets(Date.now)
    this.supervisor = new Supervisor(
      {
        brief: async (version) => {
          checkVersions(VERSION, version)
          const probe = held.has('meta') ? undefined : await leaveProbe(stores.meta, first.settings)
          const traits = [...held.keys(), ...(probe ? (['meta'] as const) : [])].map(traitsOf)
          const sources = [...new Set([first, this.#latestListeners, this.#latest])].map(({ source }) => source)
          return { version, probe, sources, name, instance: this.#purger.instance, held: Object.fromEntries(traits) }
        },
        join: () => this.#purger.welcome(),
        report: (report) => this.#front.ledger.enter(report),
        fetchedPart: ({ id, bytes }) => void this.#arriving.get(id)?.push(bytes),
        store: ({ store, method, args }) =>
          Reflect.apply(storeFor(store)[method] as () => Promise<unknown>, storeFor(store), args),
        purge: ({ targets, by }) => this.#purger.purge(targets, by),
        sync: () => this.#purger.sync(),
        takeToken: (draw) => buckets.take(draw),
        adopt: (adoption) => this.#purger.adopt(adoption),
        judgeFormat1: (query) => this.#purger.judgeFormat1(query),
      },
      front.shared,
      logger,
      patienceFor(first.settings),
    )
  }

  async reload(loaded: Loaded): Promise<void> {
    if (loaded.settings.listen !== this.#latest.settings.listen) this.#latestListeners = loaded
    this.#latest = loaded
    this.#router = new Router(loaded.settings)
    this.supervisor.patience = patienceFor(loaded.settings)
    const reloading = this.supervisor.workers.map(async (worker) => {
      if (await worker.started) return
      await worker.channel.call('reload', loaded.source).catch(({ message }: Error) => {
        if (worker.phase === 'serving')
          this.#logger.error({ worker: worker.pid, error: message }, 'worker keeps its old configuration')
      })
    })
    await within(Promise.all(reloading), 4 * ANSWER_WITHIN, undefined)
    if (this.supervisor.wanted === 0 && !this.#front.draining) this.supervisor.resize(loaded.settings.workers)
  }

  reopenLogs(): void {
    for (const { channel } of this.supervisor.workers) channel.call('reopenLog', undefined).catch(() => {})
  }

  async close(): Promise<void> {
    await this.#front.stopAccepting()
    await this.supervisor.close()
    await this.#front.close()
    await closePurger(this.#purger, this.#logger)
    await this.#stores.close()
  }

  async #measure(): Promise<Reading> {
    const [stores, workers] = await Promise.all([
      this.#stores.usage(),
      this.#askAll(({ channel }) => channel.call('measure', undefined)),
    ])
    return this.#front.ledger.read({ stores, workers, primaryMemory: process.memoryUsage.rss() })
  }

  async #fetch(order: FetchOrder): Promise<Fetched> {
    const { serving } = this.supervisor
    const id = this.#fetches++
    const worker = serving[id % serving.length]
    if (!worker) throw new Error('no worker is serving')
    const parts: Buffer[] = []
    this.#arriving.set(id, parts)
    const { result, kept } = await worker.channel.call('fetch', { id, order }).finally(() => this.#arriving.delete(id))
    return { result, body: kept ? Buffer.concat(parts) : undefined }
  }

  /** The answers of the serving workers, less those that die or are slow. */
  async #askAll<T>(ask: (worker: WorkerHandle) => Promise<T>): Promise<T[]> {
    const asking = this.supervisor.serving.map((worker) =>
      within(ask(worker), ANSWER_WITHIN, undefined).catch(() => undefined),
    )
    return (await Promise.all(asking)).filter((answer) => answer !== undefined)
  }

  async #spread(news: readonly News[]): Promise<void> {
    const timeout = ANSWER_WITHIN + 2 * this.#latest.settings.stores.timeout
    const joined = this.supervisor.workers.filter((worker) => worker.phase !== 'starting')
    // Were a silent one to wake up later, it would serve what has been purged.
    const telling = joined.map((worker) =>
      worker.answerOrDie(
        worker.channel.call('apply', news).catch(() => {}),
        timeout,
      ),
    )
    await Promise.all(telling)
  }
}

function patienceFor({ limits, stores }: Settings): number {
  return Math.min(limits.shutdownTimeout + 3 * writeTimeout(stores.timeout), 2 ** 31 - 1)
}
