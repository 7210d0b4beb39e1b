import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { ScriptError } from './lifecycle.js'
import { findProgram, runProcess } from './processes.js'

/** The path of a Node of this major version, with its npm beside it. It is kept in `.cache/`. */
export async function nodeRelease(major) {
  const folder = fileURLToPath(new URL(`../.cache/node-${major}`, import.meta.url))
  const program = join(folder, 'bin', 'node')
  const works = async () =>
    (await runProcess({ command: program, args: ['-v'] }).catch(() => '')).startsWith(`v${major}.`)
  if (await works()) return program
  rmSync(folder, { recursive: true, force: true })
  await installNode({ major, folder })
  if (!(await works())) throw new ScriptError(`conda-forge's Node ${major} does not run here: ${program}`)
  return program
}

/** Installs conda-forge's build. It names its own folder, so `runsFrom` says where it will be when it is run. */
export async function installNode({ major, folder, runsFrom = folder }) {
  const command = findProgram('micromamba')
  if (!command) throw new ScriptError(`Node ${major} is installed with micromamba, which is not on the PATH.`)
  console.log(`Installing Node ${major} from conda-forge into ${folder}`)
  const place = ['--prefix', folder, '--relocate-prefix', runsFrom]
  const source = ['--override-channels', '--channel', 'conda-forge']
  await runProcess({ command, args: ['create', '--yes', '--quiet', ...place, ...source, `nodejs=${major}`] })
}
