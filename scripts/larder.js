import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { inspect } from 'node:util'
import { ScriptError, temporaryFolder } from './lifecycle.js'
import { freePort, LOOPBACK } from './ports.js'
import { startServer } from './processes.js'

const MAIN = fileURLToPath(new URL('../dist/src/cli/main.js', import.meta.url))

/** The config of every Larder that a script starts. */
function buildConfig({ port, upstream, config }) {
  return { listen: `${LOOPBACK}:${port}`, upstream, admin: false, ...config, log: { access: false, ...config.log } }
}

function writeConfig(config, asModule) {
  const file = join(temporaryFolder().path, `proxy.config.${asModule ? 'mjs' : 'json'}`)
  const unabridged = { depth: null, maxArrayLength: null, maxStringLength: null }
  writeFileSync(file, asModule ? `export default ${inspect(config, unabridged)}\n` : JSON.stringify(config))
  return file
}

/**
 * Starts the built proxy on loopback. It keeps the caller's working directory, where Node writes profiles.
 * `asModule` is for a config with regular expressions, which JSON cannot hold.
 */
export async function startLarder({ upstream, port, config = {}, nodeArgs = [], core, showOutput, asModule = false }) {
  if (!existsSync(MAIN)) throw new ScriptError('Larder is not built. Run: npm run build')
  port ??= await freePort()
  const file = writeConfig(buildConfig({ port, upstream, config }), asModule)
  // LARDER_* variables would beat the file.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('LARDER_')))
  const args = [...nodeArgs, MAIN, '--config', file]
  return startServer({ name: 'Larder', port, command: process.execPath, args, env, core, showOutput })
}
