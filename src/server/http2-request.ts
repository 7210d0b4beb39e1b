import type { Limits } from '../config/settings.ts'
import { Failure } from '../http/failure.ts'
import { Fields } from '../http/fields.ts'
import { TARGET, TOKEN } from '../http/grammar.ts'
import { cleanTarget } from '../http/url.ts'
import type { RequestHead } from './head-parser.ts'
import type { Field } from './hpack.ts'

/** Undefined if it was too large to keep. */
export type HeaderBlock = readonly Field[] | undefined

const METHOD = new RegExp(`^${TOKEN}$`)
const PATH = new RegExp(`^(?=/|\\*$)${TARGET}$`)
const SCHEME = /^[a-z][a-z\d+.-]*$/i
const NAME = new RegExp(`^${TOKEN.replace('A-Z', '')}$`)
const VALUE = /^(?![\t ])[\t\x20-\x7e\x80-\xff]*$(?<![\t ])/
const PSEUDO_NAMES = [':method', ':scheme', ':authority', ':path']
const ABOUT_THE_CONNECTION = new Set(['connection', 'keep-alive', 'proxy-connection', 'transfer-encoding', 'upgrade'])

/** Whether a request may have this as a regular field (RFC 9113 §8.2). */
export function isValidField([name, value]: Field): boolean {
  if (!NAME.test(name) || !VALUE.test(value)) return false
  return name === 'te' ? value.toLowerCase() === 'trailers' : !ABOUT_THE_CONNECTION.has(name)
}

/**
 * The HTTP/1.1 head that an HTTP/2 header block amounts to (RFC 9113 §8.2, §8.3), so that the same rules and limits
 * apply. Throws a Failure.
 */
export function headFromHttp2(block: HeaderBlock, limits: Limits): RequestHead {
  if (!block) throw new Failure('head-too-large')
  const pseudo: (string | undefined)[] = [undefined, undefined, undefined, undefined]
  let first = 0
  for (const [name, value] of block) {
    const place = PSEUDO_NAMES.indexOf(name)
    // One that is unknown, repeated or late is then refused for the colon in its name.
    if (place < 0 || pseudo[place] !== undefined) break
    pseudo[place] = value
    first++
  }
  const [method = '', scheme = '', authority, path = ''] = pseudo
  const cookies: string[] = []
  const list = authority === undefined ? [] : ['host', authority]
  let size = 0
  for (const field of block.slice(first)) {
    if (!isValidField(field)) throw new Failure('bad-request', 'malformed header field')
    const [name, value] = field
    size += name.length + value.length + 4
    if (name === 'cookie') cookies.push(value)
    // A Host that differs makes two, and is refused as such.
    else if (name !== 'host' || value !== authority) list.push(name, value)
  }
  if (cookies.length > 0) list.push('cookie', cookies.join('; '))

  if (method === 'CONNECT') throw new Failure('not-implemented', 'CONNECT')
  if (!METHOD.test(method) || !SCHEME.test(scheme) || !PATH.test(path)) {
    throw new Failure('bad-request', 'missing or malformed method, scheme or path')
  }
  const target = cleanTarget(path)
  if (Math.max(path.length, target.length) > limits.maxUrlSize) throw new Failure('url-too-long')
  if (size > limits.maxHeaderSize || list.length > 2 * limits.maxHeaders) throw new Failure('head-too-large')
  return { method, target, version: '1.1', fields: Fields.of(list) }
}
