import { once } from 'node:events'
import { connect } from 'node:net'
import { DeniedError } from '../contract.ts'
import type { Endpoint } from '../uri.ts'

/** The first request on a connection: a GET, which is what every proxy passes on and a server with logins refuses. */
export const GREETING = { opcode: 0, key: 'larder-greeting-protocol' }
/** Its bytes end a line, so a server that speaks text answers at once instead of waiting for more. */
export const GREETING_ID = 0x0d0a0d0a

const RESPONSE_MAGIC = 0x81
const [STATUS_OFFSET, NEEDS_LOGIN] = [7, 0x20]
const NEEDS_BINARY =
  "Larder needs memcached's binary protocol, which -B ascii turns off and proxies such as twemproxy lack"

export class HangUp extends Error {}

/** What the first bytes from a server say against using it. */
export function denialIn(bytes: Buffer): Error | undefined {
  if (bytes[0] === RESPONSE_MAGIC) {
    if (bytes[STATUS_OFFSET] !== NEEDS_LOGIN) return undefined
    return new DeniedError('the server asks for a login (-S), which Larder does not support for memcached')
  }
  // This one comes as text in either protocol.
  if (bytes.includes('Too many open connections'))
    return new DeniedError('memcached has too many open connections (-c)')
  return new DeniedError(`the server answers in another protocol; ${NEEDS_BINARY}`)
}

/** Why the greeting failed. twemproxy hangs up on it without a word, but shows what it speaks if it is asked in text. */
export async function causeOf(error: NodeJS.ErrnoException, { host, port }: Endpoint, timeout: number): Promise<Error> {
  if (!(error instanceof HangUp) && error.code !== 'ECONNRESET') return error
  const socket = connect({ host, port }).setTimeout(timeout, () => socket.destroy())
  // Longer than a binary header, so that a server with -B binary does not wait for more.
  socket.write(`get ${GREETING.key}\r\n`)
  const [answer] = await Promise.race([once(socket, 'data'), once(socket, 'close')]).catch(() => [])
  socket.destroy()
  if (!/^(END|VALUE|SERVER_ERROR)\b/.test(String(answer))) return error
  return new DeniedError(`the server answers only in text; ${NEEDS_BINARY}`)
}
