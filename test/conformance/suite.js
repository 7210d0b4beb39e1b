import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { own, ScriptError } from '../../scripts/lifecycle.js'
import { runProcess } from '../../scripts/processes.js'

export const SUITE = 'http-cache-tests@0.4.5'
const INTEGRITY = 'sha512-DjuwN9nUZXLTW+wav1LRESCZNVxl8SshwOy4z1pxuWbWt5/ay6sM9QQ1lebBaDO6P1IMBoK6mdf+PuVP/QNL8A=='
const NAME = SUITE.replace('@', '-')
const CACHE = fileURLToPath(new URL('../../.cache', import.meta.url))
const FOLDER = join(CACHE, NAME)

// The suite is not a devDependency because it depends on npm 6. The parts used here need none of its dependencies.
async function download() {
  console.error(`Fetching ${SUITE}`)
  mkdirSync(CACHE, { recursive: true })
  // Unpacked beside its final place and then renamed, so an interrupted run leaves no half of it.
  const staging = mkdtempSync(join(CACHE, 'staging-'))
  const removeStaging = own({ destroy: () => rmSync(staging, { recursive: true, force: true }) })
  await runProcess({ command: 'npm', args: ['pack', SUITE, '--ignore-scripts', '--pack-destination', staging] })
  const archive = join(staging, `${NAME}.tgz`)
  const integrity = `sha512-${createHash('sha512').update(readFileSync(archive)).digest('base64')}`
  if (integrity !== INTEGRITY) throw new ScriptError(`${SUITE} has the hash ${integrity}, not ${INTEGRITY}.`)
  await runProcess({ command: 'tar', args: ['-xzf', archive, '-C', staging, '--no-same-owner'] })
  renameSync(join(staging, 'package'), FOLDER)
  await removeStaging()
}

const load = (path) => import(pathToFileURL(join(FOLDER, path)).href)

/** The suite's cases, its client, and its server's handlers by the first segment of the path. */
export async function loadSuite() {
  if (!existsSync(FOLDER)) await download()
  // This index leaves out the Surrogate-Control group, which only the suite's own command adds.
  const { default: groups } = await load('tests/index.mjs')
  const cases = groups.flatMap((group) => group.tests).filter((testCase) => !testCase.browser_only)
  const handlers = new Map()
  for (const name of ['config', 'state', 'test']) handlers.set(name, (await load(`server/handle-${name}.mjs`)).default)
  return { cases, handlers, client: await load('client/runner.mjs') }
}
