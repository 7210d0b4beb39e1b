import type { Failure } from '../../http/failure.ts'
import { TOKEN } from '../../http/grammar.ts'
import { HOP_BY_HOP } from '../../http/hop-by-hop.ts'
import { trimmed } from '../../http/text.ts'
import { invalid, type OnRepair, quoted } from './faults.ts'

// Reads the field lines of a head or of trailers (RFC 9112 §5).

export type Field = [name: string, value: string]

const IS_TOKEN = new RegExp(`^${TOKEN}$`)
/** A name like these may be what keeps a response private, or what says how to read its body. */
const WEIGHTY = /control|expires|vary|cookie|content|encoding|\bage\b/i
const INDENTED_NAME = new RegExp(`^[ \\t]+(${TOKEN})[ \\t]*:`)

/** `lines` are without their ends. */
export function fieldsOf(lines: readonly string[], onRepair: OnRepair): Field[] {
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

/** Valid lines, for all but the fields that frame the body. */
export function textOf(fields: readonly Field[], onRepair: OnRepair): string {
  let text = ''
  for (const [name, value] of fields) {
    if (/^(?:content-length|transfer-encoding)$/i.test(name)) continue
    const visible = value.replace(/[^\t\x20-\x7e\x80-\xff]/g, ' ')
    if (visible !== value) onRepair(`the field ${quoted(name)} holds a control character`)
    text += `${name}: ${trimmed(visible)}\r\n`
  }
  return text
}

/** The body is whole by now, so trailers that cannot be read are only left out. */
export function trailersOf(lines: readonly string[], onRepair: OnRepair): string {
  try {
    // llhttp would apply a Connection among them to the connection.
    const fields = fieldsOf(lines, onRepair).filter(([name]) => !HOP_BY_HOP.has(name.toLowerCase()))
    return `${textOf(fields, onRepair)}\r\n`
  } catch (error) {
    onRepair(`in the trailers, ${(error as Failure).cause}`)
    return '\r\n'
  }
}
