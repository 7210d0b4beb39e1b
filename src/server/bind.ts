import { once } from 'node:events'
import type { AddressInfo, Server } from 'node:net'
import type { ListenSettings } from '../config/settings.ts'
import { SetupError } from '../config/setup-error.ts'
import { describeAddress, hostAndPort } from './addresses.ts'

const CAUSES: Record<string, string> = {
  EADDRINUSE: 'the address is already in use',
  EACCES: 'permission denied. Ports below 1024 need privileges',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name does not resolve',
  EAI_AGAIN: 'the host name does not resolve',
}

/** Starts listening and resolves with the URL, or throws a SetupError about `key` that says why it cannot. */
export async function bind(listener: Server, settings: ListenSettings, key: string): Promise<string> {
  try {
    await once(listener.listen({ host: settings.host, port: settings.port, backlog: 4096 }), 'listening')
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException
    const flag = key === 'listen' ? '--listen ADDR' : '--admin ADDR, or --admin off'
    throw new SetupError(
      `${key}: cannot listen on ${describeAddress(settings)}: ${CAUSES[code] ?? message}. Choose another with ${flag}`,
    )
  }
  // A failed accept loses that connection only.
  listener.on('error', () => {})
  const { address, port } = listener.address() as AddressInfo
  return `http://${hostAndPort(address, port)}`
}
