import type { DestinationStream } from 'pino'
import { build } from 'pino-pretty'
import { printable } from '../http/text.ts'

/** One short line per event. */
export function terminalStream(): DestinationStream {
  return build({
    sync: true,
    hideObject: true,
    translateTime: 'SYS:HH:MM:ss',
    messageFormat: (line) => printable(sentence(line)),
  })
}

function sentence({ level, time, msg, ...details }: Record<string, unknown>): string {
  if (msg !== 'request') return [msg, ...Object.entries(details).map(([name, value]) => `${name}=${value}`)].join(' ')
  const { client, method = '-', url = '-', status, outcome, reason, ms, bytes, complete, error } = details
  const trouble = `${complete === false ? ' cut short' : ''}${error ? `: ${error}` : ''}`
  return `${client} ${method} ${url} ${status} ${outcome} (${reason}) ${ms} ms ${bytes} B${trouble}`
}
