import { once } from 'node:events'
import type { Server } from 'node:net'
import type { ListenSettings } from '../config/settings.ts'
import { SetupError } from '../config/setup-error.ts'
import { hostAndPort } from './addresses.ts'

const CAUSES: Record<string, string> = {
  EADDRINUSE: 'the address is already in use. Stop the program that has it, or choose another',
  EACCES: 'permission denied. Ports below 1024 need privileges',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name does not resolve',
  EAI_AGAIN: 'the host name does not resolve',
}

/** Starts listening, or throws a SetupError that says why it cannot. */
export async function bind(listener: Server, { host, port }: ListenSettings): Promise<void> {
  try {
    await once(listener.listen({ host, port, backlog: 4096 }), 'listening')
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException
    const address = host === undefined ? `port ${port}` : hostAndPort(host, port)
    throw new SetupError(`listen: cannot listen on ${address}: ${CAUSES[code] ?? message}`)
  }
  // A failed accept loses that connection only.
  listener.on('error', () => {})
}
