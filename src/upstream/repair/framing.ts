import type { Failure } from '../../http/failure.ts'
import { members } from '../../http/fields.ts'
import { trimmed } from '../../http/text.ts'
import { invalid, type OnRepair, quoted } from './faults.ts'
import type { Field } from './fields.ts'

/** Where a body would end: after so many bytes, at its last chunk, or with the connection. */
export type Framing = number | 'chunked' | 'close'

/** RFC 9112 §6.3 */
export function framingOf(fields: readonly Field[], onRepair: OnRepair): Framing {
  const all = (wanted: string): string[] =>
    fields.filter(([name]) => name.toLowerCase() === wanted).map(([, value]) => trimmed(value))
  const lengths = all('content-length').flatMap((value) => value.split(',').map((length) => trimmed(length)))
  const codings = members(all('transfer-encoding').join(', ').toLowerCase()).filter((coding) => coding !== 'identity')
  if (codings.length > 0) {
    if (lengths.length > 0) throw invalid('it has both Content-Length and Transfer-Encoding')
    return isChunked(codings, onRepair) ? 'chunked' : 'close'
  }
  if (lengths.length === 0) return 'close'
  const stated = quoted(lengths.join(', '))
  const length = Number(lengths[0])
  if (!lengths.every((text) => /^\d+$/.test(text)) || !Number.isSafeInteger(length))
    throw invalid(`Content-Length is ${stated}, which is not a number of bytes`)
  if (lengths.some((text) => Number(text) !== length)) throw invalid(`Content-Length has different values: ${stated}`)
  if (lengths.length > 1) onRepair('Content-Length is repeated')
  return length
}

/** Where no body follows, framing that cannot be read is left out. It still counts as announcing a body. */
export function idleFramingOf(fields: readonly Field[], onRepair: OnRepair): Framing {
  try {
    return framingOf(fields, onRepair)
  } catch (error) {
    onRepair(`${(error as Failure).cause}, though no body follows`)
    return 'chunked'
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
