import { CREDENTIAL_FIELDS, type Preset, staticFilesIn } from './preset.ts'

export const django: Preset = {
  cache: {
    // Views state no lifetime unless they are told to. A form's page sets `csrftoken`, and so is never stored.
    defaultTtl: '1m',
    // Any other cookie makes a request private, since a project may rename these. That goes for `csrftoken` too: were it
    // removed, each form would get a new one, and void those in the visitor's other tabs.
    bypassCookies: ['sessionid', 'messages'],
    privateHeaders: CREDENTIAL_FIELDS,
    bypassHeaders: ['authorization'],
    // An API's clients expect current data.
    bypassUrls: ['/admin/*', '/api/*'],
  },
  routes: [
    { path: staticFilesIn(/^\/static\//), cache: { ignoreCookies: ['*'] } },
    // Here what an API itself allows can be cached after all.
    { path: '/api/*', cache: { bypassUrls: [], defaultTtl: 0 } },
  ],
}
