import { isIPv4 } from 'node:net'

export function isLoopback(host: string | undefined): boolean {
  return host !== undefined && (/^(?:localhost|::1)$/i.test(host) || (isIPv4(host) && host.startsWith('127.')))
}
