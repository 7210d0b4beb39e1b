import { Fields } from '../../http/fields.ts'
import { TOKEN } from '../../http/grammar.ts'
import { statusAllowsBody } from '../../http/message.ts'
import { trimmed } from '../../http/text.ts'
import { invalid, type OnRepair, quoted } from './faults.ts'
import { fieldsOf, textOf } from './fields.ts'
import { type Framing, framingOf, idleFramingOf } from './framing.ts'

// Reads the head of a response (RFC 9112 §4–§6). What has one meaning is repaired, and what has two is refused.

export interface StatusLine {
  readonly version: '1.0' | '1.1'
  readonly status: number
  readonly statusText: string
}

/** All of it is valid. */
export interface Head extends StatusLine {
  readonly fields: Fields
  readonly framing: Framing
}

/** With one space after the colon and none at the end, as it would be written anew. */
const USUAL_LINE = `${TOKEN}: (?:(?![ \\t])[\\t\\x20-\\x7e\\x80-\\xff]+(?<![ \\t]))?\\r\\n`
const USUAL_HEAD = new RegExp(`^HTTP/1\\.[01] [2-9]\\d\\d [\\x20-\\x7e]*\\r\\n(?:${USUAL_LINE})*\\r\\n`, 'y')
const USUAL_LENGTH = /^\d{1,15}$/
const REASON_AT = 'HTTP/1.1 200 '.length

/** The head that the text starts with and its size, if it is whole and of the usual kind, which needs no closer look. */
export function usualHead(text: string): (Head & { readonly size: number }) | undefined {
  USUAL_HEAD.lastIndex = 0
  if (!USUAL_HEAD.test(text)) return undefined
  const size = USUAL_HEAD.lastIndex
  const lineEnd = text.indexOf('\r', REASON_AT)
  const fields = Fields.fromText(text.slice(lineEnd + 2, size - 2))
  const framing = usualFraming(fields.get('content-length'), fields.get('transfer-encoding'))
  if (framing === undefined) return undefined
  const version = text[7] === '1' ? '1.1' : '1.0'
  return {
    version,
    status: Number(text.slice(9, 12)),
    statusText: text.slice(REASON_AT, lineEnd),
    fields,
    framing,
    size,
  }
}

function usualFraming(length: string | undefined, coding: string | undefined): Framing | undefined {
  if (length !== undefined) return coding === undefined && USUAL_LENGTH.test(length) ? Number(length) : undefined
  if (coding === undefined) return 'close'
  return coding === 'chunked' ? coding : undefined
}

const STATUS_LINE = /^[ \t]*HTTP\/(\d(?:\.\d)?)[ \t]+([1-9]\d\d)(?!\d)([^\r\0]*)$/i

export function statusLineOf(line: string, onRepair: OnRepair): StatusLine {
  const [, written, status, rest = ''] = STATUS_LINE.exec(line) ?? []
  if (written === undefined) throw invalid(`it starts with ${quoted(line)}, which is not a status line`)
  const version = Number(written) > 1 ? '1.1' : '1.0'
  const statusText = trimmed(rest.replace(/[^\t\x20-\x7e\x80-\xff]/g, ''))
  if (!`${line} `.startsWith(`HTTP/${version} ${status} `)) onRepair(`the status line is ${quoted(line)}`)
  return { version, status: Number(status), statusText }
}

/** `lines` are those of the fields, without their ends. */
export function headOf(start: StatusLine, lines: readonly string[], method: string, onRepair: OnRepair): Head {
  const { status } = start
  const fields = fieldsOf(lines, onRepair)
  const isBodiless = status >= 200 && (method === 'HEAD' || !statusAllowsBody(status))
  // Whatever a 101 says of a body, the tunnel begins right after it.
  const framing = (isBodiless ? idleFramingOf : framingOf)(status === 101 ? [] : fields, onRepair)
  return { ...start, fields: Fields.fromText(textOf(fields, onRepair)), framing }
}

const ABOUT_THE_CONNECTION = ['connection', 'keep-alive', 'upgrade']

/** What undici needs of a head: where the body ends, and what becomes of the connection. It is never longer than the head. */
export function outlineOf({ version, status, fields, framing }: Head): string {
  // llhttp reads no final response after an interim one that is HTTP/1.0, or that says `Connection: close`.
  if (status < 200 && status !== 101) return `HTTP/1.1 ${status}\r\n\r\n`
  let text = `HTTP/${version} ${status}\r\n`
  for (const name of ABOUT_THE_CONNECTION) {
    const value = fields.get(name)
    if (value) text += `${name}:${value}\r\n`
  }
  if (framing === 'close') return `${text}\r\n`
  return `${text}${framing === 'chunked' ? 'transfer-encoding' : 'content-length'}:${framing}\r\n\r\n`
}
