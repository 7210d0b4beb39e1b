import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { ScriptError, temporaryFolder } from './lifecycle.js'
import { freePort, LOOPBACK } from './ports.js'
import { startServer } from './processes.js'

const MAIN = fileURLToPath(new URL('../dist/src/cli/main.js', import.meta.url))

/** The config of every Larder that a script starts. */
function buildConfig({ port, upstream, config }) {
  return { listen: `${LOOPBACK}:${port}`, upstream, admin: false, ...config, log: { access: false, ...config.log } }
}

/** Starts the built proxy on loopback. It keeps the caller's working directory, where Node writes profiles. */
export async function startLarder({ upstream, port, config = {}, nodeArgs = [], core, showOutput }) {
  if (!existsSync(MAIN)) throw new ScriptError('Larder is not built. Run: npm run build')
  port ??= await freePort()
  const file = join(temporaryFolder().path, 'proxy.config.json')
  writeFileSync(file, JSON.stringify(buildConfig({ port, upstream, config })))
  // LARDER_* variables would beat the file.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('LARDER_')))
  const args = [...nodeArgs, MAIN, '--config', file]
  return startServer({ name: 'Larder', port, command: process.execPath, args, env, core, showOutput })
}
