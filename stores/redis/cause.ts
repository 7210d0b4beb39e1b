import { once } from 'node:events'
import { connect } from 'node:net'
import { type ConnectionOptions, connect as connectSecurely } from 'node:tls'
import type { Endpoint } from '../uri.ts'

const HINT = 'check the address, and redis: against rediss:'

export const notConnected = (): Error => new Error(`not connected; ${HINT}`)

/** ioredis blames a lost connection on options of its own, which an operator cannot set. */
export function reword(error: Error): never {
  const lost = /maxRetriesPerRequest|enableOfflineQueue|Connection is closed/.test(error.message)
  throw lost ? new Error('the connection was lost or could not be made') : error
}

/**
 * Of a cluster's nodes and of sentinels, ioredis says only that the connection is closed, whether it was refused or the
 * certificate was bad. A connection of our own tells which. Never rejects.
 */
export async function causeOf(
  reported: Error & { readonly lastNodeError?: Error },
  { host, port }: Endpoint,
  tls: ConnectionOptions | undefined,
  timeout: number,
): Promise<Error> {
  const error = reported.lastNodeError ?? reported
  if (!error.message.includes('Connection is closed')) return error
  const socket = (tls ? connectSecurely({ ...tls, host, port }) : connect({ host, port })).unref()
  try {
    await once(socket, tls ? 'secureConnect' : 'connect', { signal: AbortSignal.timeout(timeout) })
    return new Error(`${host}:${port} closed the connection; ${HINT}`)
  } catch (failure) {
    const { name, message, code } = failure as NodeJS.ErrnoException
    return new Error(`${host}:${port}: ${name === 'AbortError' ? `no answer; ${HINT}` : message || code}`)
  } finally {
    socket.destroy()
  }
}
