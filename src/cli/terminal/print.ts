import { SetupError } from '../../config/setup-error.ts'
import { printable } from '../../http/text.ts'

/** Writes to standard output, and resolves once the lines have left the process, so that no exit cuts them. */
export async function print(lines: readonly string[]): Promise<void> {
  const error = await write(process.stdout, lines)
  // A reader that has seen enough, such as `head`, is no failure.
  if (error && error.code !== 'EPIPE') throw new SetupError(`cannot write the output (${error.code ?? error.message})`)
}

export function printJson(value: object): Promise<void> {
  return print([JSON.stringify(value)])
}

export async function warn(...messages: readonly string[]): Promise<void> {
  await write(
    process.stderr,
    messages.map((message) => `larder: ${message}`),
  )
}

type WriteError = NodeJS.ErrnoException | null | undefined

function write(stream: NodeJS.WriteStream, lines: readonly string[]): Promise<WriteError> {
  stream.off('error', leaveToCallback).on('error', leaveToCallback)
  return new Promise((resolve) => {
    stream.write(lines.map((line) => `${printable(line)}\n`).join(''), (error) => resolve(stream.errored ?? error))
  })
}

function leaveToCallback(): void {}
