import { on, once } from 'node:events'
import { connect, type Socket } from 'node:net'
import { connect as connectSecurely } from 'node:tls'
import { DeniedError } from '../contract.ts'
import { type Endpoint, nameOf } from '../uri.ts'
import { ADDRESS_HINT, errorFor, prefixed, ReplicaError } from './cause.ts'
import type { Login } from './redis-uri.ts'
import type { TlsFor } from './tls.ts'

// ioredis's own handshake goes on in database 0 if SELECT fails, prints warnings to the console, and hides why a node
// or a sentinel could not be reached. So it only gets sockets that have passed this one.

export interface Handshake {
  readonly tls: TlsFor | undefined
  /** Tried in this order. */
  readonly logins: readonly Login[]
  readonly db?: number
  /** Set if the server must take writes: a key of Larder's that holds nothing. */
  readonly spareKey?: string
  /** Refuses even a replica that takes writes. */
  readonly checksRole?: boolean
  /** For all of it, in milliseconds. */
  readonly timeout: number
  warn(message: string): void
}

/** Resolves with the reply as it was sent, so that an error starts with a dash. */
type Ask = (...command: string[]) => Promise<string>

const CERTIFICATE_HINTS: Record<string, string> = {
  ERR_TLS_CERT_ALTNAME_INVALID: 'check the host name, or set ?sni=',
  CERT_HAS_EXPIRED: "renew the server's certificate",
}

const LONGEST_REPLY = 64 * 1024
const NEEDS_NO_PASSWORD = /no password is set|without any password configured/
/** After any other error, such as that of a full disk or of an ACL, some commands may still work. */
const UNUSABLE = /^-(NOAUTH|DENIED|LOADING|READONLY|MASTERDOWN|REDIRECT|MOVED|ERR max number of clients)/

/** Resolves with a socket that is logged in and in the right database, or rejects with the reason why there is none. */
export async function dial(endpoint: Endpoint, handshake: Handshake, signal: AbortSignal): Promise<Socket> {
  signal.throwIfAborted()
  const { tls, timeout } = handshake
  const socket = (tls ? connectSecurely({ ...endpoint, ...tls(endpoint.host) }) : connect(endpoint)).setNoDelay(true)
  const abort = (): void => void socket.destroy(signal.reason)
  const timer = setTimeout(() => socket.destroy(new Error(`no answer within ${timeout} ms; ${ADDRESS_HINT}`)), timeout)
  signal.addEventListener('abort', abort)
  // An error must not go unheard before ioredis listens.
  socket.on('error', () => {})
  const chunks = on(socket, 'data', { close: ['close'] })
  try {
    await once(socket, tls ? 'secureConnect' : 'connect')
    await greet((...command) => exchange(socket, chunks, command), handshake)
    return socket
  } catch (error) {
    socket.destroy()
    throw prefixed(nameOf(endpoint), explained(error as Error, tls !== undefined))
  } finally {
    clearTimeout(timer)
    signal.removeEventListener('abort', abort)
    void chunks.return?.()
  }
}

/** One command at a time, so that none runs after another has failed. */
async function greet(ask: Ask, { logins, db, spareKey, checksRole, warn }: Handshake): Promise<void> {
  if (logins.length > 0) await logIn(ask, logins, warn)
  if (db) {
    const reply = await ask('SELECT', String(db))
    if (isError(reply)) throw new DeniedError(`cannot select database ${db}: ${errorFor(reply.slice(1)).message}`)
  }
  // A write shows a replica even where an ACL forbids INFO and ROLE. Any command shows that a password is missing,
  // or that the server has turned down our certificate, which TLS 1.3 tells only after its own handshake.
  if (spareKey || logins.length === 0) {
    const reply = await (spareKey ? ask('DEL', spareKey) : ask('PING'))
    if (UNUSABLE.test(reply)) throw errorFor(reply.slice(1))
  }
  if (checksRole && /^role:slave/m.test(await ask('INFO', 'replication'))) throw new ReplicaError('INFO says so')
}

async function logIn(ask: Ask, logins: readonly Login[], warn: Handshake['warn']): Promise<void> {
  let refusal: string | undefined
  for (const login of logins) {
    const reply = await ask('AUTH', ...login)
    if (!isError(reply)) return
    refusal ??= reply.slice(1)
  }
  if (!NEEDS_NO_PASSWORD.test(refusal as string)) throw new DeniedError(errorFor(refusal as string).message)
  warn('the URI has a password, but the server asks for none')
}

/** Reads a line or a bulk string, which is all that the commands of the handshake are answered with. */
async function exchange(socket: Socket, chunks: AsyncIterator<Buffer[]>, command: string[]): Promise<string> {
  socket.write(`*${command.length}\r\n${command.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`).join('')}`)
  for (let reply = ''; ; ) {
    const { done, value } = await chunks.next()
    if (done) throw Object.assign(new Error('closed'), { code: 'ECONNRESET' })
    reply += (value[0] as Buffer).toString('latin1')
    if (!/^[-+:$]/.test(reply) || reply.length > LONGEST_REPLY)
      throw new DeniedError(`the answer is not that of a Redis server; ${ADDRESS_HINT}`)
    const bulk = /^\$(\d+)\r\n/.exec(reply)
    if (reply.endsWith('\r\n') && (!bulk || reply.length > bulk[0].length + Number(bulk[1]))) return reply.trimEnd()
  }
}

function isError(reply: string): boolean {
  return reply.startsWith('-')
}

function explained(error: NodeJS.ErrnoException & { readonly reason?: string }, isSecure: boolean): Error {
  const { code, syscall, reason, message } = error
  if (code === 'ECONNRESET' || code === 'EPIPE')
    return new Error(`the server closed the connection; ${ADDRESS_HINT}${isSecure ? ', and ?cert=' : ''}`)
  // A host with several addresses fails with an AggregateError, which has no message.
  if (error instanceof AggregateError) return error.errors[0]
  if (!isSecure || syscall || typeof code !== 'string') return error
  // OpenSSL's own message has the path of its source file, and a line break.
  if (!code.startsWith('ERR_SSL_')) return new DeniedError(`${message}; ${CERTIFICATE_HINTS[code] ?? 'check ?ca='}`)
  const hint = /CERTIFICATE|UNKNOWN_CA|HANDSHAKE_FAILURE/.test(code) ? 'check ?cert= and ?key=' : ADDRESS_HINT
  return new DeniedError(`TLS failed: ${reason ?? code}; ${hint}`)
}
