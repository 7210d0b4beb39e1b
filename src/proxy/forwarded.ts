import { isIP } from 'node:net'
import { type Fields, parameter } from '../http/fields.ts'
import type { IncomingRequest, Scheme } from '../http/message.ts'
import { trimmed } from '../http/text.ts'
import { canonicalHost } from '../http/url.ts'
import type { AddressList } from './address-list.ts'

// What a trusted proxy in front of Larder says of the client.

export interface Claims {
  readonly scheme: Scheme
  readonly host: string
  /** Claims from which an upstream might build other URLs than from the two above. They split the cache key. */
  readonly further: string
}

// Many backends read `_` in a field name as `-`.
const FORWARDING_FIELD = /^(?:forwarded|x[-_]forwarded[-_].*|x[-_]real[-_]ip)$/

export function isForwardingField(lowerName: string): boolean {
  return (lowerName[0] === 'x' || lowerName[0] === 'f') && FORWARDING_FIELD.test(lowerName)
}

export function claimsOf(fields: Fields, request: IncomingRequest): Claims {
  const [protos, hosts] = [forwardedValues(fields, 'proto'), forwardedValues(fields, 'host')]
  const proto = (plainList(fields.get('x-forwarded-proto'))[0] ?? protos[0])?.toLowerCase()
  const scheme = proto === 'http' || proto === 'https' ? proto : request.scheme
  const claimed = plainList(fields.get('x-forwarded-host'))[0] ?? hosts[0]
  const host = canonicalHost(claimed ?? '', scheme) ?? canonicalHost(request.host, scheme) ?? request.host

  const port = fields.get('x-forwarded-port')
  const prefix = fields.get('x-forwarded-prefix')
  const ssl = plainList(fields.get('x-forwarded-ssl')).map((value) => (value.toLowerCase() === 'on' ? 'https' : 'http'))
  const schemes = [
    ...protos,
    ...ssl,
    ...plainList(fields.get('x-forwarded-scheme')),
    ...plainList(fields.get('x-forwarded-protocol')),
  ]
  const further = [
    ...schemes.filter((other) => other.toLowerCase() !== scheme).map((other) => `proto=${other}`),
    ...hosts.filter((other) => canonicalHost(other, scheme) !== host).map((other) => `host=${other}`),
    ...(port === undefined || port === portOf(host, scheme) ? [] : [`port=${port}`]),
    ...(prefix === undefined ? [] : [`prefix=${prefix}`]),
  ]
  return { scheme, host, further: further.length === 0 ? '' : JSON.stringify(further) }
}

/** The addresses that the request passed before it reached the peer, the client's first. */
export function addressChain(fields: Fields): string[] {
  const sources = [
    plainList(fields.get('x-forwarded-for')),
    forwardedValues(fields, 'for'),
    plainList(fields.get('x-real-ip')),
  ]
  const nodes = sources.find((list) => list.length > 0) ?? []
  return nodes.map((node) => node.replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2'))
}

/** The nearest address that is not a trusted proxy's. Whatever lies beyond it, the client wrote itself. */
export function clientAddress(fields: Fields, peer: string, trusted: AddressList): string {
  const chain = addressChain(fields)
  const client = chain.findLast((address) => !trusted.has(address)) ?? chain[0]
  if (client === undefined) return peer
  return isIP(client) ? client : 'unknown'
}

/** One parameter of each element of Forwarded (RFC 7239 §4). */
function forwardedValues(fields: Fields, wanted: string): string[] {
  const pairs = plainList(fields.get('forwarded')?.replaceAll(';', ',')).map(parameter)
  return pairs.flatMap(([name, value]) => (name === wanted && value !== undefined ? [value] : []))
}

/** Quotes do not count: a client could open one, and so hide what the proxy appended. */
function plainList(value: string | undefined): string[] {
  return value === undefined ? [] : value.split(',').flatMap((member) => trimmed(member) || [])
}

function portOf(host: string, scheme: Scheme): string {
  return /:(\d+)$/.exec(host)?.[1] ?? (scheme === 'http' ? '80' : '443')
}
