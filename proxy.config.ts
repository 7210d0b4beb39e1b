import { defineConfig } from 'larder-proxy'

// Every key but `upstream` is optional; docs/configuration.md lists them all.
// Durations are seconds or text such as '500ms' and '10m'. Sizes are bytes or text such as '64kb' and '1gb'.
export default defineConfig({
  // preset: 'wordpress', // or mediawiki, django, nextjs, rails, site; see docs/presets.md
  listen: 8080,
  upstream: 'http://localhost:3000',

  stores: {
    meta: 'heap:?maxSize=256mb',
    entity: 'heap:?maxSize=256mb', // the same URI is the same store, with one size limit
  },

  cache: {
    // The lifetime of responses that state none. With 0, only those with Last-Modified are kept.
    defaultTtl: 0,
    // Refresh a page that is in demand shortly before it expires.
    refreshAhead: true,
    // Answer at once from a copy that has just expired, and refresh it in the background.
    staleWhileRevalidate: '10s',
    // Neither of these changes a page, so neither should split or bypass the cache.
    ignoreQuery: ['utm_*', 'fbclid', 'gclid'],
    ignoreCookies: ['_ga*'],
  },

  // Load balancers whose X-Forwarded-* fields are believed, such as '10.0.0.0/8'.
  trustedProxies: [],
})
