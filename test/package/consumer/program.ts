import { type Config, createAdminClient, createProxy, defineConfig, type Stats, type EntityStore, registerStore } from 'larder-proxy'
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
registerStore('nothing', () => ({}))
