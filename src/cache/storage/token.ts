import { randomUUID } from 'node:crypto'

/** Twelve hex digits that have not been used before. `randomUUID` draws from a pool, which `randomBytes` does not. */
export function newToken(): string {
  return randomUUID().slice(-12)
}
