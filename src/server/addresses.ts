import { isIPv6, type Socket } from 'node:net'
import type { Address } from '../config/settings.ts'
import type { Scheme } from '../http/message.ts'
import { canonicalHost } from '../http/url.ts'
import { canonicalIPv6 } from '../ipv6.ts'

/** The client's address, or `unix` on a Unix socket. */
export function peerAddress(socket: Socket): string {
  const { remoteAddress } = socket
  if (remoteAddress !== undefined) return unmapped(remoteAddress)
  // A TCP peer that has already gone has no address, and must not pass for a local one.
  return socket.localAddress === undefined ? 'unix' : 'unknown'
}

/** The host that a request without one was sent to. */
export function localHost({ localAddress, localPort }: Socket, scheme: Scheme): string {
  return canonicalHost(hostAndPort(unmapped(localAddress ?? ''), localPort ?? 0), scheme) ?? 'localhost'
}

export function describeAddress(address: Address): string {
  return 'path' in address ? `unix:${address.path}` : hostAndPort(address.host ?? '*', address.port)
}

export function hostAndPort(address: string, port: number): string {
  return isIPv6(address) ? `[${address}]:${port}` : `${address}:${port}`
}

/** An IPv6 address as `peerAddress` would spell it. */
export function canonicalAddress(ipv6: string): string {
  return unmapped(canonicalIPv6(ipv6))
}

/** A dual-stack listener reports IPv4 addresses in IPv6 form. */
function unmapped(address: string): string {
  return address.startsWith('::ffff:') && address.includes('.') ? address.slice(7) : address
}
