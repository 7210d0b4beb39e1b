import { adminClient } from '../../src/admin/client.ts'
import { test as base } from '../support/command.ts'

export const test = base.extend({
  /** Starts a proxy with its admin API. `api` is the typed client, and `run` the built command. */
  site: ({ start, larder }, use) =>
    use(async (config = {}) => {
      const proxy = await start({ admin: { listen: '127.0.0.1:0' }, ...config })
      const flags = ['--admin', proxy.admin.host]
      return Object.assign(proxy, {
        flags,
        api: adminClient({ listen: { host: '127.0.0.1', port: proxy.admin.port } }),
        run: (...args) => larder([...args, ...flags]),
      })
    }),
})
