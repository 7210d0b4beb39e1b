import { test as base } from '../support/fixtures.ts'

export { describe, expect } from 'vitest'

/** What an operator can ask of the admin API behind this client. */
export function operator(admin) {
  const get = async (path) => JSON.parse((await admin.get(path)).body)
  return {
    stats: () => get('/stats'),
    explain: (url, ...headers) =>
      get(`/explain?${new URLSearchParams([['url', url], ...headers.map((header) => ['header', header])])}`),
    /** Each sample's value, by its name and labels as they are written. */
    async metrics() {
      const samples = (await admin.get('/metrics')).body.split('\n').filter((line) => /^\w/.test(line))
      return Object.fromEntries(samples.map((line) => [line.replace(/ \S+$/, ''), Number(line.split(' ').at(-1))]))
    },
    async submit(...requests) {
      const { status, body, headers } = await admin.send('POST', '/fetches', { body: JSON.stringify({ requests }) })
      return { status, headers, ...JSON.parse(body) }
    },
    result: (id, wait = '30s') => get(`/fetches/${id}?wait=${wait}`),
    async fetch(request) {
      return this.result((await this.submit(request)).fetches[0].id)
    },
  }
}

export const test = base.extend({
  /** Starts a proxy with its admin API. */
  watched: ({ start }, use) =>
    use(async (config = {}) => {
      const proxy = await start({ admin: { listen: '127.0.0.1:0' }, ...config })
      return Object.assign(proxy, operator(proxy.admin))
    }),
})
