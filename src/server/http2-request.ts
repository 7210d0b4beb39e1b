import type { Limits } from '../config/settings.ts'
import { Failure } from '../http/failure.ts'
import { Fields } from '../http/fields.ts'
import { FIELD_LINE, TARGET, TOKEN } from '../http/grammar.ts'
import { trimmed } from '../http/text.ts'
import { cleanTarget } from '../http/url.ts'
import type { RequestHead } from './head-parser.ts'

const METHOD_AND_TARGET = new RegExp(`^${TOKEN} ${TARGET}$`)
const ONE_FIELD = new RegExp(`^${FIELD_LINE}$`)

/**
 * The HTTP/1.1 head that an HTTP/2 header block amounts to (RFC 9113 §8.2, §8.3), so that the same rules and limits
 * apply. Throws a Failure.
 */
export function headFromHttp2(raw: readonly string[], limits: Limits): RequestHead {
  const pseudo = new Map<string, string>()
  const cookies: string[] = []
  const list: string[] = []
  let size = 0
  for (let i = 0; i < raw.length; i += 2) {
    const [name, value] = [raw[i] as string, trimmed(raw[i + 1] as string)]
    if (name.startsWith(':')) pseudo.set(name, value)
    else {
      if (!ONE_FIELD.test(`${name}:${value}\r\n`)) throw new Failure('bad-request', 'malformed header field')
      size += name.length + value.length + 4
      if (name === 'cookie') cookies.push(value)
      else if (name !== 'host' || value !== pseudo.get(':authority')) list.push(name, value)
    }
  }
  if (cookies.length > 0) list.push('cookie', cookies.join('; '))
  const [method = '', path = '', authority] = [':method', ':path', ':authority'].map((name) => pseudo.get(name))
  // A Host that differs makes two, and is refused as such.
  if (authority !== undefined) list.unshift('host', authority)

  if (method === 'CONNECT') throw new Failure('not-implemented', 'CONNECT')
  if (!METHOD_AND_TARGET.test(`${method} ${path}`)) throw new Failure('bad-request', 'malformed method or path')
  const target = cleanTarget(path)
  if (Math.max(path.length, target.length) > limits.maxUrlSize) throw new Failure('url-too-long')
  if (size > limits.maxHeaderSize || list.length > 2 * limits.maxHeaders) throw new Failure('head-too-large')
  return { method, target, version: '1.1', fields: Fields.of(list) }
}
