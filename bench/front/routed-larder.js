import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { inspect } from 'node:util'
import { LOOPBACK } from '../../scripts/ports.js'
import { startServer } from '../../scripts/processes.js'

const MAIN = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url))

/** A contestant for `race`. Its config is a module, because `startLarder`'s JSON cannot hold a regular expression. */
export const routedLarder = (name, settings) => ({
  name,
  start({ port, folder, backend, core }) {
    const config = {
      listen: `${LOOPBACK}:${port}`,
      upstream: backend.url,
      admin: false,
      log: { access: false },
      ...settings,
    }
    const file = join(folder, 'proxy.config.mjs')
    writeFileSync(file, `export default ${inspect(config, { depth: null, maxArrayLength: null })}\n`)
    // LARDER_* variables would beat the file.
    const env = Object.fromEntries(Object.entries(process.env).filter(([key]) => !key.startsWith('LARDER_')))
    return startServer({ name: 'Larder', port, command: process.execPath, args: [MAIN, '--config', file], env, core })
  },
})
