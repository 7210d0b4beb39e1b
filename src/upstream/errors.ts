import { Failure, type FailureKind } from '../http/failure.ts'

const BY_CODE: Record<string, FailureKind> = {
  ENOTFOUND: 'upstream-unresolved',
  EAI_AGAIN: 'upstream-unresolved',
  ECONNREFUSED: 'upstream-refused',
  UND_ERR_CONNECT_TIMEOUT: 'upstream-connect-timeout',
  UND_ERR_HEADERS_TIMEOUT: 'upstream-timeout',
  UND_ERR_BODY_TIMEOUT: 'upstream-timeout',
  UND_ERR_HEADERS_OVERFLOW: 'upstream-invalid',
}

/** Names the kind of an error from undici. `connected` says whether the request had been put on a connection. */
export function failureOf(error: Error, connected: boolean): Failure {
  if (error instanceof Failure) return error
  const { code = '', syscall } = error as NodeJS.ErrnoException
  // An AggregateError, from trying each address of a name, has no message of its own.
  const message = error.message || code
  const known = BY_CODE[code]
  if (known) return new Failure(known, message)
  if (!connected) {
    const inHandshake = syscall !== 'connect' && /CERT|TLS|SSL|SIGNATURE|EPROTO/.test(code)
    return new Failure(inHandshake ? 'upstream-tls' : 'upstream-unreachable', message)
  }
  const invalid = error.name === 'HTTPParserError' || message === 'bad response' || message === 'bad upgrade'
  return new Failure(invalid ? 'upstream-invalid' : 'upstream-closed', message)
}
