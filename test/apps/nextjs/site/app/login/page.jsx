import { cookies } from 'next/headers'
import { redirect } from 'next/navigation'
import { COOKIE, sessionOf } from '../../sessions.js'

async function signIn(form) {
  'use server'
  const user = form.get('username')
  if (form.get('password') !== `password-of-${user}`) redirect('/login')
  const jar = await cookies()
  jar.set(COOKIE, sessionOf(user), { httpOnly: true })
  redirect('/')
}

export default function Page() {
  return (
    <form action={signIn}>
      <input name="username" />
      <input name="password" type="password" />
      <button type="submit">Sign in</button>
    </form>
  )
}
