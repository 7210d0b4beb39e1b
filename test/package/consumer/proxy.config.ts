import { defineConfig, type RequestInfo } from 'larder-proxy'

const tenant = ({ headers }: RequestInfo): string | undefined => headers['x-tenant']

export default defineConfig({
  listen: `127.0.0.1:${process.env.PORT}`,
  upstream: { servers: [`${process.env.BACKEND}`], connectTimeout: '30s' },
  routes: [{ path: '/api/*', when: ({ query }) => query.has('preview'), cache: false }],
  // The backend states no lifetime, so a hit shows that this file was read.
  cache: { defaultTtl: '10m', key: tenant },
  admin: false,
})
