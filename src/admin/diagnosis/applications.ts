import type { Application } from '../../config/presets/presets.ts'
import type { Fields } from '../../http/fields.ts'

/** The application that sent a response, if its fields give it away. */
export function applicationOf(status: number, fields: Fields): Application | undefined {
  const value = (name: string): string => fields.get(name) ?? ''
  if (value('link').includes('rel="https://api.w.org/"') || value('x-redirect-by') === 'WordPress') return 'wordpress'
  if (value('x-pingback').endsWith('/xmlrpc.php') || /\bwordpress_test_cookie=/.test(value('set-cookie')))
    return 'wordpress'
  if (value('x-powered-by').includes('Next.js') || value('vary').includes('next-router-')) return 'nextjs'
  if (fields.has('x-nextjs-cache')) return 'nextjs'
  const wikiControl = /^(?:s-maxage=\d+|private), must-revalidate, max-age=0$/.test(value('cache-control'))
  if (wikiControl && value('vary').includes('Accept-Encoding, Cookie')) return 'mediawiki'
  if (/^\d+\.\d{6}$/.test(value('x-runtime')) && fields.has('x-request-id')) return 'rails'
  // The defaults of Django's middleware. It refuses a Host before the one that sets X-Frame-Options has its turn.
  const secured = value('referrer-policy') === 'same-origin' && value('x-content-type-options') === 'nosniff'
  const framed = value('x-frame-options') === 'DENY' || status === 400
  return (secured && framed) || /(?:^|, )csrftoken=/.test(value('set-cookie')) ? 'django' : undefined
}
