import { randomBytes } from 'node:crypto'

/** What an instance calls itself in Via, so that it knows a request that has come back. */
export function newViaName(): string {
  return randomBytes(4).toString('hex')
}
