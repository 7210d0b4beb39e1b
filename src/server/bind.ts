import { once } from 'node:events'
import { chmod, lstat, unlink } from 'node:fs/promises'
import { connect, type Server } from 'node:net'
import type { ListenSettings } from '../config/settings.ts'
import { SetupError } from '../config/setup-error.ts'
import { describeAddress, hostAndPort } from './addresses.ts'

/** The default of `listen.backlog`. */
export const BACKLOG = 4096

const CAUSES: Record<string, string> = {
  EADDRINUSE: 'the address is already in use',
  EACCES: 'permission denied (a port below 1024 needs privileges, and a socket a writable directory)',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name does not resolve',
  EAI_AGAIN: 'the host name does not resolve',
}

/** Starts listening and resolves with the URL, or throws a SetupError about `key` that says why it cannot. */
export async function bind(
  listener: Server,
  settings: ListenSettings,
  key: 'listen' | 'admin.listen',
): Promise<string> {
  const { address, backlog = BACKLOG, ipv6Only, reusePort, mode, tls } = settings
  try {
    if ('path' in address) await removeIfStale(address.path)
    const options = { ...address, backlog, ipv6Only, reusePort }
    await once(listener.listen(options), 'listening')
    if ('path' in address && mode !== undefined) await chmod(address.path, mode)
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException
    const flag = key === 'listen' ? '--listen ADDR' : '--admin ADDR, or --admin off'
    listener.close()
    throw new SetupError(
      `${key}: cannot listen on ${describeAddress(address)}: ${CAUSES[code] ?? message}. Choose another with ${flag}`,
    )
  }
  // A failed accept loses that connection only.
  listener.on('error', () => {})
  const bound = listener.address()
  return typeof bound === 'object' && bound
    ? `${tls ? 'https' : 'http'}://${hostAndPort(bound.address, bound.port)}`
    : `unix:${bound}`
}

/** A process that was killed leaves its socket file behind. */
async function removeIfStale(path: string): Promise<void> {
  if (!(await lstat(path).catch(() => undefined))?.isSocket()) return
  const probe = connect(path)
  try {
    await once(probe, 'connect')
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ECONNREFUSED') await unlink(path)
  } finally {
    probe.destroy()
  }
}
