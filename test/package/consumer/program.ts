import {
  type Config,
  createAdminClient,
  createProxy,
  defineConfig,
  type EntityStore,
  registerStore,
  type Stats,
} from 'larder-proxy'
import config from './proxy.config.js'

const bodies = new Map<string, Buffer>()

const store: EntityStore = {
  read: async (key) => bodies.get(key),
  write: async (key, value) => void bodies.set(key, value),
  keep: async (key) => bodies.has(key),
  remove: async (key) => void bodies.delete(key),
  close: async () => bodies.clear(),
}
registerStore('map', () => store)

export const onMap: Config = { ...config, stores: { entity: 'map:' } }

const proxy = createProxy(onMap).on('request', ({ outcome, status }) => console.log(outcome.length, status.toFixed()))
const { admin } = await proxy.listen('127.0.0.1:0')
export const stats: Stats = await createAdminClient({ address: admin }).stats()

// Were the types to decay to `any`, these would stop being errors, and tsc would say so.
// @ts-expect-error
defineConfig({ upstreem: 'app' })
// @ts-expect-error
defineConfig({ cache: { setCookie: 'stripe' } })
// @ts-expect-error
defineConfig({ routes: [{ cache: { tll: 1 } }] })
// @ts-expect-error
defineConfig({ routes: [{ when: ({ cookies }) => cookies }] })
// @ts-expect-error
await proxy.purge({ tags: 7 })
// @ts-expect-error
registerStore('nothing', () => ({}))
