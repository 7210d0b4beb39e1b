import { NextResponse } from 'next/server'
import { userOf } from './sessions.js'

const STAFF = `Basic ${btoa('Alice:password-of-Alice')}`

export function proxy(request) {
  const user = userOf(request.cookies)
  const { pathname } = request.nextUrl
  if (pathname === '/' && user) return NextResponse.rewrite(new URL('/dashboard', request.url))
  if (['/members', '/dashboard'].includes(pathname) && !user)
    return NextResponse.redirect(new URL('/login', request.url))
  if (pathname === '/staff' && request.headers.get('authorization') !== STAFF) {
    return new NextResponse('Who is there?', { status: 401, headers: { 'WWW-Authenticate': 'Basic realm="staff"' } })
  }
}

export const config = { matcher: ['/', '/members', '/dashboard', '/staff'] }
