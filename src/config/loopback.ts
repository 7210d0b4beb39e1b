import { isIPv4 } from 'node:net'

export function isLoopback(host: string | undefined): boolean {
  return host !== undefined && (/^(?:localhost|::1)$/i.test(host) || (isIPv4(host) && host.startsWith('127.')))
}

/** For a host as a URL or Host writes it: perhaps with a port, and IPv6 in brackets. */
export function isLoopbackAuthority(authority: string): boolean {
  return isLoopback(authority.replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1'))
}
