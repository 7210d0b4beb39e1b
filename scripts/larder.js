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

/** The options for a process that runs the built command, with no LARDER_* variables but those in `variables`. */
export function larderCommand({ args = [], nodeArgs = [], variables }) {
  if (!existsSync(MAIN)) throw new ScriptError('Larder is not built. Run: npm run build')
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('LARDER_'))
  const env = { ...Object.fromEntries(inherited), ...variables }
  return { command: process.execPath, args: [...nodeArgs, MAIN, ...args], env }
}

/**
 * Starts the built proxy on loopback. It keeps the caller's working directory, where Node writes profiles.
 * `asModule` is for a config with regular expressions, which JSON cannot hold.
 */
export async function startLarder({ upstream, port, config = {}, nodeArgs = [], core, showOutput, asModule = false }) {
  port ??= await freePort()
  const file = writeConfig(buildConfig({ port, upstream, config }), asModule)
  return startServer({
    name: 'Larder',
    port,
    ...larderCommand({ args: ['--config', file], nodeArgs }),
    core,
    showOutput,
  })
}
