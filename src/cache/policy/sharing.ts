import { hash } from 'node:crypto'
import { Fields } from '../../http/fields.ts'
import { isForEveryone } from './admission.ts'
import type { Description } from './description.ts'
import { instructionsOf } from './instructions.ts'
import type { CacheRequest } from './request.ts'

// Whose fetch a request may wait for.

export const ANONYMOUS = ''

/** A digest of the request's private fields. Requests with the same one may share a failure, or a long wait. */
export function userOf(request: CacheRequest): string {
  const names = request.settings.privateHeaders.filter((name) => request.carries(name))
  const values = names.map((name) => [name, request.fields.get(name), request.forwardedField(name)])
  return names.length === 0 ? ANONYMOUS : hash('sha256', JSON.stringify(values), 'base64url')
}

/** Whether an earlier response for the key shows that what this user fetches will serve other users too. */
export function isKnownShareable(earlier: Description | undefined, user: string): boolean {
  if (!earlier || earlier.lifetime.guessed) return false
  return user === ANONYMOUS || isForEveryone(instructionsOf(Fields.fromText(earlier.fieldText)))
}
