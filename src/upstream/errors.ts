import { Failure, type FailureKind } from '../http/failure.ts'

/** How far an attempt came, which decides whether another is safe. */
export type Progress = 'connecting' | 'sent' | 'answering' | 'streaming'

const BY_CODE: Record<string, FailureKind> = {
  ENOTFOUND: 'upstream-unresolved',
  EAI_AGAIN: 'upstream-unresolved',
  ENOENT: 'upstream-refused',
  ECONNREFUSED: 'upstream-refused',
  UND_ERR_CONNECT_TIMEOUT: 'upstream-connect-timeout',
  UND_ERR_HEADERS_TIMEOUT: 'upstream-timeout',
}

/** Names the kind of an error from undici. */
export function failureOf(error: Error, progress: Progress): Failure {
  if (error instanceof Failure) return error
  const { code = '', syscall } = error as NodeJS.ErrnoException
  // An AggregateError, from trying each address of a name, has no message of its own.
  const message = error.message || code
  const known = BY_CODE[code]
  if (known) return new Failure(known, message)
  if (progress === 'connecting') {
    const inHandshake = syscall !== 'connect' && /CERT|TLS|SSL|SIGNATURE|ISSUER|EPROTO/.test(code)
    return new Failure(inHandshake ? 'upstream-tls' : 'upstream-unreachable', message)
  }
  // undici reads only what the repairer has passed, so its parser can complain of little but an early end.
  return new Failure(message === 'bad upgrade' ? 'upstream-invalid' : 'upstream-closed', message)
}
