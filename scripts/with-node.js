// Usage: node scripts/with-node.js MAJOR COMMAND [ARGUMENT...]
import { delimiter, dirname } from 'node:path'
import { runScript, ScriptError } from './lifecycle.js'
import { nodeRelease } from './node-release.js'
import { startProcess } from './processes.js'

runScript(async () => {
  const [major, command, ...args] = process.argv.slice(2)
  if (!/^\d+$/.test(major) || !command) throw new ScriptError('Expected a major version of Node, and then a command.')
  const program = process.version.startsWith(`v${major}.`) ? process.execPath : await nodeRelease(major)
  const env = { ...process.env, PATH: dirname(program) + delimiter + process.env.PATH }
  console.log(`On Node ${major}: ${[command, ...args].join(' ')}`)
  const child = startProcess({ command, args, env, showOutput: true })
  const status = await child.ended
  if (status !== 0) throw new ScriptError(`${command} ended with ${status}. ${child.output()}`)
  return 0
})
