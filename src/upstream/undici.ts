import { createRequire } from 'node:module'
import type { buildConnector, Pool } from 'undici'

const require = createRequire(import.meta.url)

/** The two parts that Larder uses. The package's index also loads fetch, WebSocket and mocks: 180 ms in place of 40. */
export const undici: { readonly Pool: typeof Pool; readonly buildConnector: typeof buildConnector } = {
  Pool: require('undici/lib/dispatcher/pool.js'),
  buildConnector: require('undici/lib/core/connect.js'),
}
