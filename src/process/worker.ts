import type { MetaStore } from '../../stores/contract.ts'
import type { Marks, News } from '../cache/purge/marks.ts'
import { PART_SIZE } from '../cache/storage/fingerprint.ts'
import { loadSettings, type Source } from '../config/load.ts'
import { reloaded } from '../config/reload.ts'
import type { Settings } from '../config/settings.ts'
import { SetupError } from '../config/setup-error.ts'
import { within } from '../deadline.ts'
import { deferred } from '../deferred.ts'
import { piecesOf } from '../http/body.ts'
import { acceptedSocket } from '../server/raw-socket.ts'
import { Acceptor } from './acceptor.ts'
import { Channel, type Port } from './channel.ts'
import { Engine } from './engine.ts'
import { type Log, openLog } from './log.ts'
import { checkVersions, type HeldStore, type PrimaryMethods, VERSION, type WorkerMethods } from './protocol.ts'
import { remotePurges } from './remote-purges.ts'
import { remoteStore } from './remote-store.ts'
import { fitCollector } from './runtime.ts'
import { missesProbe } from './separate-store.ts'
import { onSignals } from './signals.ts'
import { shareOf } from './worker-share.ts'

const TOKEN_WITHIN = 1000

/** The whole life of a worker process. If the primary dies, node:cluster ends it at once. `library` is for the config file. */
export async function runWorker(library: object): Promise<void> {
  let running: { engine: Engine; log: Log; settings: Settings } | undefined
  let marks: Marks | undefined
  /** News can come in one piece with the snapshot, before that has been taken in. */
  const early: News[] = []
  const fetches = new Set<Promise<unknown>>()
  const { promise: stopped, resolve: stop } = deferred()
  const load = async (source: Source): Promise<Settings> =>
    (await loadSettings({ ...source, env: process.env, library })).settings

  const serving = (): Engine => {
    if (!running) throw new Error('the worker has not started')
    return running.engine
  }

  const acceptor = new Acceptor(
    (listener, accepted) => serving().accept(listener, accepted),
    (spent) => void primary.call('spent', spent).catch(() => {}),
  )
  const methods: WorkerMethods = {
    listen: ({ index, backlog }, handle) => handle && acceptor.add(index, handle, backlog),
    grant: (quota) => acceptor.grant(quota),
    accept(listener, socket) {
      if (socket) serving().accept(listener, acceptedSocket(Object.assign(socket.pause(), { allowHalfOpen: true })))
    },
    apply(news) {
      for (const item of news) marks ? marks.apply(item) : early.push(item)
    },
    async reload(source) {
      const next = await load(source)
      if (!running) return
      running.settings = reloaded(running.settings, next).settings
      running.log.logger.level = running.settings.log.level
      running.engine.reload(shareOf(running.settings))
    },
    investigate: (request) => serving().investigate(request),
    measure: () => serving().measure(),
    fetch({ id, order }) {
      const fetching = serving()
        .fetch(order)
        .then(async ({ result, body }) => {
          for (const bytes of body ? piecesOf(body, PART_SIZE) : []) await primary.call('fetchedPart', { id, bytes })
          return { result, kept: body !== undefined }
        })
      fetches.add(fetching)
      return fetching.finally(() => fetches.delete(fetching))
    },
    ping: () => {},
    reopenLog: () => running?.log.reopen(),
    stop,
  }
  const primary: Channel<PrimaryMethods> = new Channel<PrimaryMethods>(process as Port, methods)
  // A terminal or a service manager signals the whole group. Apart from TERM, acting on that is the primary's job.
  onSignals(['SIGINT', 'SIGQUIT', 'SIGHUP', 'SIGUSR2', 'SIGTTIN', 'SIGTTOU'], () => {})
  onSignals(['SIGTERM'], () => void primary.call('leave', undefined).then(stop, stop))

  try {
    const { version, probe, sources, name, instance, held } = await primary.call('brief', VERSION)
    checkVersions(version, VERSION)
    const history: Settings[] = []
    for (const source of sources) history.push(await load(source))
    const settings = history.reduce((before, next) => reloaded(before, next).settings)
    fitCollector(settings.stores.hotSize, 'serving')
    const log = await openLog(settings, true)
    const remote = (store: HeldStore): MetaStore | undefined =>
      held[store] && remoteStore(primary, store, held[store].capacity, held[store].has)
    const meta = !probe || (await missesProbe(probe, settings)) ? remote('meta') : undefined
    const purges = remotePurges(primary, instance)
    const engine = await Engine.start(shareOf(settings), {
      logger: log.logger,
      now: Date.now,
      name,
      held: { meta, entity: remote('entity'), own: remote('own') },
      purges,
      // A primary that does not answer must not stop the site.
      takeToken: (draw) => within(primary.call('takeToken', draw), TOKEN_WITHIN, 0).catch(() => 0),
      deliver: (report) => primary.call('report', report).catch(() => {}),
    })
    purges.marks.restore(await primary.call('join', undefined))
    marks = purges.marks
    methods.apply(early.splice(0))
    running = { engine, log, settings }
  } catch (error) {
    await primary.call('failed', error instanceof SetupError ? error.message : String((error as Error).stack))
    process.exit(1)
  }
  await primary.call('ready', undefined)
  await stopped
  acceptor.close()
  await running.engine.drain()
  await Promise.allSettled(fetches)
  await running.engine.close()
  await running.log.close()
  process.exit(0)
}
