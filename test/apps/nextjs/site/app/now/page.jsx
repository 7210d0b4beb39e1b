import { cookies } from 'next/headers'
import { userOf } from '../../sessions.js'

export default async function Page() {
  const user = userOf(await cookies())
  return (
    <>
      <p>{user ? `Signed in as ${user}` : 'Welcome, stranger'}</p>
      <h1>All about today</h1>
    </>
  )
}
