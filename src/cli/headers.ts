import { SetupError } from '../config/setup-error.ts'
import { TOKEN } from '../http/grammar.ts'
import type { Option } from './arguments.ts'

/** By lower-case name. */
export type Headers = Readonly<Record<string, string>>

export const HEADER_OPTION: Option = {
  value: "'NAME: VALUE'",
  short: 'H',
  repeatable: true,
  help: 'a header of the request, such as a cookie or language',
}

const HEADER_LINE = new RegExp(`^(${TOKEN}):[ \\t]*(\\P{Cc}*)$`, 'u')

export function parseHeaders(lines: readonly string[] = []): Headers {
  const headers = new Map<string, string>()
  for (const line of lines) {
    const [, written, value = ''] = HEADER_LINE.exec(line.trim()) ?? []
    if (!written) throw new SetupError(`--header: expected 'Name: value' on one line, but got "${line}"`)
    const name = written.toLowerCase()
    const earlier = headers.get(name)
    headers.set(name, earlier === undefined ? value : `${earlier}${name === 'cookie' ? ';' : ','} ${value}`)
  }
  return Object.fromEntries(headers)
}
