import { Failure } from '../../http/failure.ts'
import { members } from '../../http/fields.ts'
import { FIELD_LINE, TOKEN } from '../../http/grammar.ts'
import { HOP_BY_HOP } from '../../http/hop-by-hop.ts'
import { statusAllowsBody } from '../../http/message.ts'
import { trimmed } from '../../http/text.ts'

// Reads the head of a response (RFC 9112 §4–§6). What has one meaning is repaired, and what has two is refused.

/** Hears what was wrong with a part that has been repaired. */
export type OnRepair = (fault: string) => void

export interface Head {
  /** In the strict grammar, with its empty line. */
  readonly text: string
  readonly status: number
  /** Where a body would end: after so many bytes, at its last chunk, or with the connection. */
  readonly framing: number | 'chunked' | 'close'
}

/** With the one field that says so. */
type Framing = Pick<Head, 'framing'> & { readonly line: string }
type Field = [name: string, value: string]

const OTHER_FIELDS = `(?:(?!(?:content-length|transfer-encoding):)${FIELD_LINE})*`
const FRAMING_FIELD = '(?:content-length: (\\d{1,15})|(transfer-encoding: chunked))\\r\\n'
const USUAL_HEAD = new RegExp(
  `^HTTP/1\\.[01] ([2-9]\\d\\d) [\\x20-\\x7e]*\\r\\n${OTHER_FIELDS}(?:${FRAMING_FIELD}${OTHER_FIELDS})?\\r\\n`,
  'i',
)

/** The head that the text starts with, if it is whole and of the usual kind, which needs no closer look. */
export function usualHead(text: string): Head | undefined {
  const match = text.startsWith('HTTP') ? USUAL_HEAD.exec(text) : null
  if (!match) return undefined
  const framing = match[2] === undefined ? (match[3] ? 'chunked' : 'close') : Number(match[2])
  return { text: match[0], status: Number(match[1]), framing }
}

const STATUS_LINE = /^[ \t]*HTTP\/(\d(?:\.\d)?)[ \t]+([1-9]\d\d)(?!\d)([^\r\0]*)$/i

export interface StatusLine {
  readonly text: string
  readonly status: number
}

export function statusLineOf(line: string, onRepair: OnRepair): StatusLine {
  const [, version, status, rest = ''] = STATUS_LINE.exec(line) ?? []
  if (version === undefined) throw invalid(`it starts with ${quoted(line)}, which is not a status line`)
  const start = `HTTP/${Number(version) > 1 ? '1.1' : '1.0'} ${status}`
  if (line !== start && !line.startsWith(`${start} `)) onRepair(`the status line is ${quoted(line)}`)
  return { text: `${start} ${trimmed(rest)}\r\n`, status: Number(status) }
}

/** `lines` are those of the fields, without their ends. */
export function headOf(
  { text, status }: StatusLine,
  lines: readonly string[],
  method: string,
  onRepair: OnRepair,
): Head {
  const fields = fieldsOf(lines, onRepair)
  const isBodiless = status >= 200 && (method === 'HEAD' || !statusAllowsBody(status))
  // Whatever a 101 says of a body, the tunnel begins right after it.
  const { framing, line } = (isBodiless ? idleFramingOf : framingOf)(status === 101 ? [] : fields, onRepair)
  if (status >= 200 || status === 101) return { text: `${text}${textOf(fields, onRepair)}${line}\r\n`, status, framing }
  // llhttp reads no final response after an interim one that is HTTP/1.0, or that says `Connection: close`.
  const start = text.replace('HTTP/1.0', 'HTTP/1.1')
  return { text: `${start}${textOf(fields.filter(isEndToEnd), onRepair)}\r\n`, status, framing }
}

/** The body is whole by now, so trailers that cannot be read are only left out. */
export function trailersOf(lines: readonly string[], onRepair: OnRepair): string {
  try {
    // llhttp would apply a Connection among them to the connection.
    return `${textOf(fieldsOf(lines, onRepair).filter(isEndToEnd), onRepair)}\r\n`
  } catch (error) {
    onRepair(`in the trailers, ${(error as Failure).cause}`)
    return '\r\n'
  }
}

function isEndToEnd([name]: Field): boolean {
  return !HOP_BY_HOP.has(name.toLowerCase())
}

const IS_TOKEN = new RegExp(`^${TOKEN}$`)
/** A name like these may be what keeps a response private, or what says how to read its body. */
const WEIGHTY = /control|expires|vary|cookie|content|encoding|\bage\b/i
const INDENTED_NAME = new RegExp(`^[ \\t]+(${TOKEN})[ \\t]*:`)

function fieldsOf(lines: readonly string[], onRepair: OnRepair): Field[] {
  const fields: Field[] = []
  for (const line of lines) {
    const last = fields.at(-1)
    // The line itself is not quoted, because it may be a cookie or the start of the body.
    const place = (): string => (last ? `the line after ${quoted(last[0])}` : 'the first field')
    // Some readers end a line or a value there, and others do not (RFC 9110 §5.5).
    if (/[\r\0]/.test(line)) throw invalid(`${place()} holds a CR or a NUL`)
    const isIndented = /^[ \t]/.test(line)
    if (!isIndented && !line.includes(':')) throw invalid(`${place()} has no colon`)
    if (!isIndented) fields.push(fieldOf(line, onRepair))
    else if (!last) throw invalid('the first field starts with a space')
    else {
      const name = INDENTED_NAME.exec(line)?.[1] ?? ''
      if (WEIGHTY.test(name)) throw invalid(`${quoted(name)} may be a field, or a part of the one before`)
      onRepair(`the field ${quoted(last[0])} is folded over several lines`)
      last[1] += ` ${trimmed(line)}`
    }
  }
  return fields.filter(([name]) => IS_TOKEN.test(name))
}

function fieldOf(line: string, onRepair: OnRepair): Field {
  const colon = line.indexOf(':')
  const name = trimmed(line, 0, colon)
  if (!IS_TOKEN.test(name)) {
    // In `Set-Cookie a=1; expires=… 07:28`, what comes before the colon is no name.
    const fault = `${quoted(name.replace(/=.*/s, '=…'))} is not a valid field name`
    if (!/^[!-~\x80-\xff]+$/.test(name) || WEIGHTY.test(name)) throw invalid(fault)
    onRepair(fault)
  } else if (name.length < colon) onRepair(`the field ${quoted(name)} has a space before its colon`)
  return [name, line.slice(colon + 1)]
}

/** All but the fields that frame the body. */
function textOf(fields: readonly Field[], onRepair: OnRepair): string {
  let text = ''
  for (const [name, value] of fields) {
    if (/^(?:content-length|transfer-encoding)$/i.test(name)) continue
    const visible = value.replace(/[^\t\x20-\x7e\x80-\xff]/g, ' ')
    if (visible !== value) onRepair(`the field ${quoted(name)} holds a control character`)
    text += `${name}: ${trimmed(visible)}\r\n`
  }
  return text
}

/** RFC 9112 §6.3 */
function framingOf(fields: readonly Field[], onRepair: OnRepair): Framing {
  const all = (wanted: string): string[] =>
    fields.filter(([name]) => name.toLowerCase() === wanted).map(([, value]) => trimmed(value))
  const lengths = all('content-length').flatMap((value) => value.split(',').map((length) => trimmed(length)))
  const codings = members(all('transfer-encoding').join(', ').toLowerCase()).filter((coding) => coding !== 'identity')
  if (codings.length > 0) {
    if (lengths.length > 0) throw invalid('it has both Content-Length and Transfer-Encoding')
    if (!isChunked(codings, onRepair)) return { framing: 'close', line: '' }
    return { framing: 'chunked', line: 'Transfer-Encoding: chunked\r\n' }
  }
  if (lengths.length === 0) return { framing: 'close', line: '' }
  const stated = quoted(lengths.join(', '))
  const length = Number(lengths[0])
  if (!lengths.every((text) => /^\d+$/.test(text)) || !Number.isSafeInteger(length))
    throw invalid(`Content-Length is ${stated}, which is not a number of bytes`)
  if (lengths.some((text) => Number(text) !== length)) throw invalid(`Content-Length has different values: ${stated}`)
  if (lengths.length > 1) onRepair('Content-Length is repeated')
  return { framing: length, line: `Content-Length: ${length}\r\n` }
}

/** Where no body follows, framing that cannot be read is left out. It still counts as announcing a body. */
function idleFramingOf(fields: readonly Field[], onRepair: OnRepair): Framing {
  try {
    return framingOf(fields, onRepair)
  } catch (error) {
    onRepair(`${(error as Failure).cause}, though no body follows`)
    return { framing: 'chunked', line: '' }
  }
}

function isChunked(codings: readonly string[], onRepair: OnRepair): boolean {
  const chunked = codings.at(-1) === 'chunked'
  const others = chunked ? codings.filter((coding) => coding !== 'chunked') : codings
  // Only chunked is taken off, and the client would take what is left for the content itself.
  if (others.some((coding) => /chunk|gzip|deflate|compress|\b(?:br|zstd)\b/.test(coding)))
    throw invalid(`Transfer-Encoding is ${quoted(codings.join(', '))}, which was not asked for`)
  if (codings.length > 1 || !chunked) onRepair(`Transfer-Encoding is ${quoted(codings.join(', '))}`)
  return chunked
}

export function invalid(fault: string): Failure {
  return Object.assign(new Failure('upstream-invalid', `the response cannot be read: ${fault}`), { cause: fault })
}

const LONGEST_QUOTE = 40

export function quoted(text: string): string {
  return `'${text.slice(0, LONGEST_QUOTE)}${text.length > LONGEST_QUOTE ? '…' : ''}'`
}
