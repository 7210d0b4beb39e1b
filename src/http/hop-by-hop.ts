import { type Fields, tokens } from './fields.ts'

/** Fields that describe one connection and never travel further (RFC 9110 §7.6.1, §11.7). */
export const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
])

const NONE: readonly string[] = []
const KEEP_ALIVE: readonly string[] = ['keep-alive']

/** The members of Connection, in lower case. */
export function connectionOptions(fields: Fields): readonly string[] {
  const value = fields.get('connection')
  if (value === undefined) return NONE
  return value === 'keep-alive' ? KEEP_ALIVE : tokens(value)
}

/** Removes the fields that this message's Connection declares hop-by-hop, beyond those that always are or are `spared`. */
export function withoutConnectionOptions(fields: Fields, spared?: ReadonlySet<string>): Fields {
  const named = connectionOptions(fields)
  if (named.every((name) => name === 'close' || HOP_BY_HOP.has(name))) return fields
  return fields.without(new Set(named.filter((name) => !spared?.has(name))))
}
