import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { temporaryFolder } from '../../scripts/lifecycle.js'
import { runProcess } from '../../scripts/processes.js'

export const REPOSITORY = fileURLToPath(new URL('../..', import.meta.url))
export const IMAGE = 'larder'

const npmSetting = async (name) => (await runProcess({ command: 'npm', args: ['config', 'get', name] })).trim()

/** The arguments of a build, which reaches the npm registry as this user does. */
export async function buildArguments(base) {
  const [userConfig, registry, cafile] = await Promise.all(['userconfig', 'registry', 'cafile'].map(npmSetting))
  const npmrc = join(temporaryFolder().path, 'npmrc')
  const lines = [existsSync(userConfig) ? readFileSync(userConfig, 'utf8') : '', `registry=${registry}`]
  const secrets = { npmrc }
  if (existsSync(cafile)) {
    lines.push('cafile=/run/secrets/cafile')
    secrets.cafile = cafile
  }
  writeFileSync(npmrc, `${lines.join('\n')}\n`)
  return [
    ...Object.entries(secrets).flatMap(([id, path]) => ['--secret', `id=${id},src=${path}`]),
    ...(base ? ['--build-arg', `BASE=${base}`] : []),
    ...['--file', join(REPOSITORY, 'docker/Dockerfile'), '--tag', IMAGE, REPOSITORY],
  ]
}
