import { isIP } from 'node:net'
import { type Fields, members, parameter } from '../http/fields.ts'
import type { IncomingRequest, Scheme } from '../http/message.ts'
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
  return FORWARDING_FIELD.test(lowerName)
}

export function claimsOf(fields: Fields, request: IncomingRequest): Claims {
  const [protos, hosts] = [forwardedValues(fields, 'proto'), forwardedValues(fields, 'host')]
  const proto = (members(fields.get('x-forwarded-proto'))[0] ?? protos[0])?.toLowerCase()
  const scheme = proto === 'http' || proto === 'https' ? proto : request.scheme
  const claimed = members(fields.get('x-forwarded-host'))[0] ?? hosts[0]
  const host = canonicalHost(claimed ?? '', scheme) ?? canonicalHost(request.host, scheme) ?? request.host

  const port = fields.get('x-forwarded-port')
  const prefix = fields.get('x-forwarded-prefix')
  const ssl = members(fields.get('x-forwarded-ssl')).map((value) => (value.toLowerCase() === 'on' ? 'https' : 'http'))
  const schemes = [
    ...protos,
    ...ssl,
    ...members(fields.get('x-forwarded-scheme')),
    ...members(fields.get('x-forwarded-protocol')),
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
  const listed = members(fields.get('x-forwarded-for'))
  if (listed.length > 0) return listed
  const nodes = forwardedValues(fields, 'for').map((node) => node.replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2'))
  return nodes.length > 0 ? nodes : members(fields.get('x-real-ip'))
}

/** The nearest address that is not a trusted proxy's. Whatever lies beyond it, the client wrote itself. */
export function clientAddress(fields: Fields, peer: string, trusted: AddressList): string {
  let client = peer
  for (const address of addressChain(fields).reverse()) {
    if (!isIP(address)) break
    client = address
    if (!trusted.has(address)) break
  }
  return client
}

/** One parameter of each element of Forwarded (RFC 7239 §4). */
function forwardedValues(fields: Fields, wanted: string): string[] {
  const pairs = members(fields.get('forwarded')).flatMap((element) => members(element, ';').map(parameter))
  return pairs.flatMap(([name, value]) => (name === wanted && value !== undefined ? [value] : []))
}

function portOf(host: string, scheme: Scheme): string {
  return /:(\d+)$/.exec(host)?.[1] ?? (scheme === 'http' ? '80' : '443')
}
