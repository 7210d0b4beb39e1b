import Image from 'next/image'
import Link from 'next/link'
import './site.css'

export const metadata = { title: 'The Pantry' }

export default function Layout({ children }) {
  return (
    <html lang="en">
      <body>
        <Image src="/logo.svg" alt="The Pantry" width={32} height={32} />
        <Link href="/about">About</Link>
        {children}
      </body>
    </html>
  )
}
