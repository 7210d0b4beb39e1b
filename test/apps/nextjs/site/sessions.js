import { createHmac } from 'node:crypto'

/** A name that no preset could know. */
export const COOKIE = 'pantry_pass'

export const sessionOf = (user) => `${user}.${createHmac('sha256', 'only-for-tests').update(user).digest('hex')}`

export function userOf(cookies) {
  const session = cookies.get(COOKIE)?.value ?? ''
  const [user] = session.split('.')
  return session === sessionOf(user) ? user : undefined
}
