import { openSync } from 'node:fs'
import { type Logger, pino } from 'pino'
import type { LogSettings } from '../config/settings.ts'
import { SetupError } from '../config/setup-error.ts'

export interface Log {
  readonly logger: Logger
  /** Writes out what is buffered. */
  close(): Promise<void>
}

/** If the reader of the log stalls, lines beyond this many bytes are dropped, and requests go on. */
const MOST_BUFFERED = 16 * 1024 * 1024
const FLUSH_TIMEOUT = 2000

/** JSON lines to the file or standard output; readable ones if that is a terminal. */
export async function openLog({ level, file }: LogSettings): Promise<Log> {
  const options = { level, base: null, formatters: { level: (label: string) => ({ level: label }) } }
  if (file === undefined && process.stdout.isTTY) {
    const { terminalStream } = await import('./terminal-log.ts')
    return { logger: pino(options, terminalStream()), close: async () => {} }
  }
  const destination = pino.destination({
    dest: file === undefined ? 1 : openFile(file),
    sync: false,
    maxLength: MOST_BUFFERED,
  })
  // A full disk loses log lines, not the site.
  destination.on('error', () => {})
  return {
    logger: pino(options, destination),
    close: () =>
      new Promise((resolve) => {
        const giveUp = setTimeout(() => {
          destination.destroy()
          resolve()
        }, FLUSH_TIMEOUT)
        destination.once('close', () => {
          clearTimeout(giveUp)
          resolve()
        })
        destination.end()
      }),
  }
}

function openFile(file: string): number {
  try {
    return openSync(file, 'a', 0o640)
  } catch (error) {
    throw new SetupError(`log.file: cannot write to ${file} (${(error as NodeJS.ErrnoException).code})`)
  }
}
