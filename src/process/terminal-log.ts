import type { DestinationStream } from 'pino'
import { build } from 'pino-pretty'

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

/** Text from a client or backend must not steer the terminal. */
function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`)
}
