import { cookies } from 'next/headers'
import { userOf } from '../../sessions.js'

export default async function Page() {
  return (
    <>
      <p>{`Signed in as ${userOf(await cookies())}`}</p>
      <h1>All about the pantry</h1>
    </>
  )
}
