import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { startLarder } from '../../scripts/larder.js'
import { temporaryFolder } from '../../scripts/lifecycle.js'
import { startStore } from './kinds.js'

/** Starts an empty store, and a Larder that keeps heads and bodies in it. `stop` removes both. */
export async function startLarderOn(kind, { config = {}, ...options }) {
  const folder = temporaryFolder()
  const store = await startStore(kind, folder.path)
  const file = join(folder.path, 'larder.log')
  const stores = { meta: store.uri, entity: store.uri, ...config.stores }
  const proxy = await startLarder({ ...options, config: { ...config, stores, log: { file } } })
  return {
    ...proxy,
    store,
    folder: folder.path,
    downLines: () => readFileSync(file, 'utf8').match(/"store is down"/g)?.length ?? 0,
    async stop() {
      await proxy.stop()
      await store.stop()
      await folder.remove()
    },
  }
}
