import { CREDENTIAL_FIELDS, type Preset, staticFilesIn } from './preset.ts'

// `_rsc` must never be ignored: Next.js redirects a request that lacks it back to the URL that has it.
export const nextjs: Preset = {
  cache: {
    // Static pages say `s-maxage=31536000`, and a deploy purges nothing.
    maxTtl: '1m',
    // They say so behind a login too, and a session cookie may have any name.
    bypassCookies: ['*'],
    privateHeaders: CREDENTIAL_FIELDS,
    bypassHeaders: ['authorization'],
  },
  routes: [
    // These say `public`, and their names change with their content.
    { path: '/_next/static/*', cache: { bypassCookies: [], maxTtl: undefined } },
    // The files in `public/` say `max-age=0`, though only a deploy changes them.
    { path: staticFilesIn(/^\/(?!api\/|_next\/)/), cache: { ttl: '1m' } },
  ],
}
