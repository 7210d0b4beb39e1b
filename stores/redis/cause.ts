import { DeniedError } from '../contract.ts'

export const ADDRESS_HINT = 'check the address, and whether it needs redis: or, with TLS, rediss:'

export const lostConnection = (): Error => new Error('the connection was lost or could not be made')

/** The server takes no writes, and so no purges. */
export class ReplicaError extends DeniedError {
  constructor(evidence: string) {
    super(`the server is a replica, and Larder needs the primary (${evidence})`)
  }
}

/** What these replies say will hold until someone changes a setting. Some need a word on which. */
const DENIALS: readonly (readonly [RegExp, string?])[] = [
  [/^(NOAUTH|WRONGPASS|NOPERM|DENIED) |^ERR (unknown command|ACL failure|.*cluster support disabled)/],
  [
    /user executing the script/,
    'the ACL must allow TYPE, GET, SET, DEL, TOUCH, PTTL, PEXPIRE, LRANGE, LTRIM and RPUSH',
  ],
  [/^MOVED /, 'the server is part of a cluster, which needs redis+cluster:'],
  [/^CLUSTERDOWN The cluster is down/, 'healthy shards need a majority, and cluster-require-full-coverage no'],
]

/** The error that a reply of the server stands for. */
export function errorFor(reply: string): Error {
  // Redis quotes the arguments of a command that it does not know, and those may be a password.
  const text = reply.replace(/, with args beginning with.*/s, '')
  const [code] = /\bREADONLY(?= You)|^(MASTERDOWN|REDIRECT)\b/.exec(text) ?? []
  if (code) return new ReplicaError(`it answers ${code}`)
  const denial = DENIALS.find(([pattern]) => pattern.test(text))
  if (!denial) return new Error(text)
  return new DeniedError(denial[1] ? `${text} (${denial[1]})` : text)
}

/** An error of ioredis, in words that an operator can act on. */
export function causeOf(reported: Error & { readonly lastNodeError?: Error }): Error {
  const error = reported.lastNodeError ?? reported
  if (error.name === 'ReplyError') return errorFor(error.message)
  // ioredis blames a lost connection on options of its own, which an operator cannot set.
  return /enableOfflineQueue|Connection is closed/.test(error.message) ? lostConnection() : error
}

/** Says where the error comes from, and keeps its kind and its cause. */
export function prefixed(place: string, error: Error): Error {
  return new (error instanceof DeniedError ? DeniedError : Error)(`${place}: ${error.message}`, {
    cause: error.cause ?? error,
  })
}
