import { constants, openSync } from 'node:fs'
import { type Logger, pino } from 'pino'
import type { Settings } from '../config/settings.ts'
import { SetupError } from '../config/setup-error.ts'

export interface Log {
  readonly logger: Logger
  /** Of the file as first opened. */
  readonly descriptor: number | undefined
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
export async function openLog({ log, user }: Settings, isWorker: boolean): Promise<Log> {
  const { level } = log
  const file = log.file === '/dev/stdout' ? undefined : log.file
  // The log's directory may belong to `user`, who must not be able to point root at another file.
  const follow = user === undefined || process.getuid?.() !== 0
  const options = {
    level,
    base: isWorker ? { worker: process.pid } : null,
    formatters: { level: (label: string) => ({ level: label }) },
  }
  if (file === undefined && process.stdout.isTTY) {
    const { terminalStream } = await import('./terminal-log.ts')
    return { logger: pino(options, terminalStream()), descriptor: undefined, reopen: () => {}, close: async () => {} }
  }
  const open = (dest: number): Destination => {
    const maxWrite = isWorker && file === undefined ? ATOMIC_WRITE : undefined
    // A full disk loses log lines, not the site.
    return pino.destination({ dest, sync: false, maxLength: MOST_BUFFERED, maxWrite }).on('error', () => {})
  }
  const descriptor = file === undefined ? undefined : openFile(file, follow)
  let destination = open(descriptor ?? 1)
  const lines = gathered((text) => destination.write(text))
  const logger = pino(options, lines)
  return {
    logger,
    descriptor,
    reopen() {
      if (file === undefined) return
      try {
        const old = destination
        lines.flush()
        destination = open(openFile(file, true))
        void finish(old)
      } catch (error) {
        logger.error({ error: (error as Error).message }, 'the log file could not be reopened')
      }
    },
    close() {
      logger.level = 'silent'
      lines.flush()
      return finish(destination)
    },
  }
}

type Destination = ReturnType<typeof pino.destination>

/**
 * Joins the lines that come together. For each write, a destination measures all that it holds again, which was a sixth of
 * a logged hit's time.
 */
function gathered(write: (text: string) => void): { write(line: string): void; flush(): void } {
  let [text, size] = ['', 0]
  function flush(): void {
    if (size > 0) write(text)
    text = ''
    size = 0
  }
  return {
    flush,
    write(line): void {
      const bytes = Buffer.byteLength(line)
      if (size + bytes > ATOMIC_WRITE) flush()
      if (size === 0) queueMicrotask(flush)
      text += line
      size += bytes
    },
  }
}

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

function openFile(file: string, follow: boolean): number {
  try {
    const { O_WRONLY, O_APPEND, O_CREAT, O_NOFOLLOW } = constants
    return openSync(file, O_WRONLY | O_APPEND | O_CREAT | (follow ? 0 : O_NOFOLLOW), 0o640)
  } catch (error) {
    throw new SetupError(`log.file: cannot write to ${file} (${(error as NodeJS.ErrnoException).code})`)
  }
}
