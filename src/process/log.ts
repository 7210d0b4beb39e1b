import { openSync } from 'node:fs'
import { type Logger, pino } from 'pino'
import type { LogSettings } from '../config/settings.ts'
import { SetupError } from '../config/setup-error.ts'

export interface Log {
  readonly logger: Logger
  /** Opens the file again by its name, after it has been rotated. */
  reopen(): void
  /** Writes out what is buffered. */
  close(): Promise<void>
}

/** If the reader of the log stalls, lines beyond this many bytes are dropped, and requests go on. */
const MOST_BUFFERED = 16 * 1024 * 1024
/** A pipe keeps a write of up to this size apart from those of other workers. */
const ATOMIC_WRITE = 4096
const FLUSH_TIMEOUT = 2000

/** JSON lines to the file or standard output; readable ones if that is a terminal. */
export async function openLog({ level, file }: LogSettings, isWorker: boolean): Promise<Log> {
  const options = {
    level,
    base: isWorker ? { worker: process.pid } : null,
    formatters: { level: (label: string) => ({ level: label }) },
  }
  if (file === undefined && process.stdout.isTTY) {
    const { terminalStream } = await import('./terminal-log.ts')
    return { logger: pino(options, terminalStream()), reopen: () => {}, close: async () => {} }
  }
  const open = (): Destination => {
    const maxWrite = isWorker && file === undefined ? ATOMIC_WRITE : undefined
    // A full disk loses log lines, not the site.
    return pino
      .destination({ dest: file === undefined ? 1 : openFile(file), sync: false, maxLength: MOST_BUFFERED, maxWrite })
      .on('error', () => {})
  }
  let destination = open()
  const logger = pino(options, { write: (line) => destination.write(line) })
  return {
    logger,
    reopen() {
      if (file === undefined) return
      try {
        const old = destination
        destination = open()
        void finish(old)
      } catch (error) {
        logger.error({ error: (error as Error).message }, 'the log file could not be reopened')
      }
    },
    close() {
      logger.level = 'silent'
      return finish(destination)
    },
  }
}

type Destination = ReturnType<typeof pino.destination>

function finish(destination: Destination): Promise<void> {
  return new Promise((resolve) => {
    const giveUp = setTimeout(() => {
      destination.destroy()
      resolve()
    }, FLUSH_TIMEOUT)
    destination.once('close', () => {
      clearTimeout(giveUp)
      resolve()
    })
    destination.end()
  })
}

function openFile(file: string): number {
  try {
    return openSync(file, 'a', 0o640)
  } catch (error) {
    throw new SetupError(`log.file: cannot write to ${file} (${(error as NodeJS.ErrnoException).code})`)
  }
}
