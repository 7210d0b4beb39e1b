import type { Loaded } from '../config/load.ts'
import { startInstance } from './instance.ts'
import { openLog } from './log.ts'
import { tuneRuntime } from './runtime.ts'

/** Runs the proxy as this process's whole job, until a signal has stopped it. */
export async function serve({ settings, warnings }: Loaded): Promise<void> {
  tuneRuntime()
  const stopSignal = nextStopSignal()
  const { logger, close: closeLog } = await openLog(settings.log)
  try {
    for (const warning of warnings) logger.warn(warning)
    const instance = await startInstance(settings, logger)
    logger.info(
      {
        signal: await stopSignal,
        hint: process.stdout.isTTY ? 'requests get time to finish; Ctrl-C again to exit now' : undefined,
      },
      'stopping',
    )
    await instance.close()
    logger.info('stopped')
  } finally {
    await closeLog()
  }
}

/** npm passes a terminal's Ctrl-C on to a child that has already had it, and that echo is not a second one. */
const ECHO = 200

function nextStopSignal(): Promise<NodeJS.Signals> {
  let stoppingSince: number | undefined
  return new Promise((resolve) => {
    for (const signal of ['SIGTERM', 'SIGQUIT', 'SIGINT'] as const) {
      process.on(signal, () => {
        stoppingSince ??= performance.now()
        if (signal === 'SIGINT' && performance.now() - stoppingSince > ECHO) process.exit(130)
        resolve(signal)
      })
    }
  })
}
