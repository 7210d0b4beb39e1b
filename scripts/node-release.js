import { existsSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { ScriptError } from './lifecycle.js'
import { runProcess } from './processes.js'

/**
 * The path of a Node of this major version, from the npm package `node`. As a devDependency, that package would
 * replace the user's Node in every script.
 */
export async function nodeRelease(major) {
  const folder = fileURLToPath(new URL(`../.cache/node-${major}`, import.meta.url))
  const program = join(folder, 'node_modules', 'node', 'bin', 'node')
  const works = async () =>
    existsSync(program) &&
    (await runProcess({ command: program, args: ['-v'] }).catch(() => '')).startsWith(`v${major}.`)
  if (await works()) return program
  rmSync(folder, { recursive: true, force: true })
  const output = await runProcess({ command: 'npm', args: ['install', '--prefix', folder, `node@${major}`] })
  if (!(await works())) throw new ScriptError(`node@${major} did not provide a working ${program}:\n${output}`)
  return program
}
