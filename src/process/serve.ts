import type { Logger } from 'pino'
import type { Loaded } from '../config/load.ts'
import { heapSize } from '../config/memory.ts'
import { reloaded } from '../config/reload.ts'
import { Front } from './front.ts'
import { becomeUser, writePidFile } from './identity.ts'
import { type Instance, startInstance } from './instance.ts'
import { type Log, openLog } from './log.ts'
import { Primary } from './primary.ts'
import { fitCollector } from './runtime.ts'
import { nextStopSignal, onSignals } from './signals.ts'

/** Runs the proxy as this process's whole job, until a signal has stopped it. `load` reads the configuration. */
export async function serve(load: () => Promise<Loaded>): Promise<void> {
  let loaded = await load()
  const { stores, workers } = loaded.settings
  fitCollector(stores.hotSize + (await heapSize(loaded.settings)), workers > 1 ? 'primary' : 'serving')
  const stopSignal = nextStopSignal()
  const log = await openLog(loaded.settings, false)
  const { logger } = log
  const starting = start(loaded, log)

  // One signal's work at a time, and none before the start or after the stop.
  let work: Promise<unknown> = starting.catch(() => {})
  const inTurn = (signals: NodeJS.Signals[], act: (running: Running, signal: NodeJS.Signals) => unknown): void =>
    onSignals(signals, (signal) => {
      work = work
        .then(() =>
          starting.then(
            (running) => running.front.draining || act(running, signal),
            () => {},
          ),
        )
        .catch(({ message }: Error) =>
          logger.error({ signal, error: message }, 'signal failed, and nothing has changed'),
        )
    })

  inTurn(['SIGHUP'], async ({ front, service }) => {
    const next = await load()
    const { settings, needRestart } = reloaded(loaded.settings, next.settings)
    loaded = { ...next, settings }
    logger.level = settings.log.level
    front.reload(settings)
    await service.reload(loaded)
    for (const warning of next.warnings) logger.warn(warning)
    if (needRestart.length > 0) logger.warn({ settings: needRestart }, 'these changes need a restart')
    logger.info('reloaded')
  })
  onSignals(['SIGUSR1'], () => {
    log.reopen()
    starting.then(
      ({ service }) => service instanceof Primary && service.reopenLogs(),
      () => {},
    )
  })
  // On a terminal, WINCH means that the window has changed its size.
  const onTerminal = process.stdout.isTTY || process.stderr.isTTY
  inTurn(['SIGUSR2', 'SIGTTIN', 'SIGTTOU', ...(onTerminal ? [] : ['SIGWINCH' as const])], ({ service }, signal) =>
    service instanceof Primary
      ? steerWorkers(service, signal, logger)
      : logger.warn({ signal }, 'this signal needs workers above 1'),
  )

  try {
    const { service } = await starting
    const hint = onTerminal ? 'requests get time to finish; Ctrl-C again to exit now' : undefined
    logger.info({ signal: await stopSignal, hint }, 'stopping')
    await service.close()
    logger.info('stopped')
  } finally {
    await log.close()
  }
}

interface Running {
  readonly front: Front
  readonly service: Instance | Primary
}

async function start(loaded: Loaded, { logger, descriptor }: Log): Promise<Running> {
  const { settings, warnings } = loaded
  for (const warning of warnings) logger.warn(warning)
  const front = await Front.bind(settings, logger)
  try {
    if (settings.pidFile !== undefined) writePidFile(settings.pidFile)
    if (settings.user !== undefined) becomeUser(settings.user, descriptor)
    return {
      front,
      service: await (settings.workers > 1
        ? Primary.start(loaded, front, logger)
        : startInstance(settings, front, logger)),
    }
  } catch (error) {
    await front.close()
    throw error
  }
}

async function steerWorkers({ supervisor }: Primary, signal: NodeJS.Signals, logger: Logger): Promise<void> {
  const { wanted } = supervisor
  if (signal === 'SIGUSR2') {
    logger.info({ workers: wanted }, 'replacing workers')
    const replaced = await supervisor.replaceAll()
    // A stop has cut it short.
    if (supervisor.wanted < wanted) return
    if (replaced) logger.info('workers replaced')
    else logger.error('a new worker could not start, and the old ones that are left go on')
    return
  }
  const fewer = Math.min(wanted, Math.max(wanted - 1, 1))
  supervisor.resize(signal === 'SIGTTIN' ? wanted + 1 : signal === 'SIGTTOU' ? fewer : 0)
  logger.info({ signal, workers: supervisor.wanted }, 'workers resized')
}
