import { spawnSync } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { own } from '../../scripts/lifecycle.js'
import { freePort, LOOPBACK, loopbackUrl } from '../../scripts/ports.js'
import { runProcess, startProcess } from '../../scripts/processes.js'
import { buildArguments, IMAGE } from './inputs.js'

const docker = (...args) => runProcess({ command: 'docker', args })
const inspect = async (field) => JSON.parse(await docker('image', 'inspect', '--format', `{{json .${field}}}`, IMAGE))

export const isAvailable = () => spawnSync('docker', ['info'], { stdio: 'ignore', timeout: 20_000 }).status === 0

export async function build(base) {
  await docker('build', ...(await buildArguments(base)))
}

/** A name for a container or volume, which is removed by `removal` when the script ends. */
function ownName(...removal) {
  const name = `larder-check-${randomUUID()}`
  own({ destroy: () => spawnSync('docker', [...removal, name], { stdio: 'ignore' }) })
  return name
}

/** Runs containers of the image. They share the network of the first, whose port 8080 is at `url`. */
export async function open() {
  const port = await freePort()
  let first
  return {
    url: loopbackUrl(port),
    size: await inspect('Size'),
    config: await inspect('Config'),
    newVolume: async () => ownName('volume', 'rm', '--force'),
    async run({ entrypoint, args = [], env = {}, mounts = {} }) {
      const name = ownName('rm', '--force', '--volumes')
      const options = [
        ...['--name', name, '--read-only', '--cap-drop', 'ALL'],
        ...(first ? ['--network', `container:${first}`] : ['--publish', `${LOOPBACK}:${port}:8080`]),
        ...(entrypoint ? ['--entrypoint', entrypoint] : []),
        ...Object.entries(env).flatMap(([key, value]) => ['--env', `${key}=${value}`]),
        ...Object.entries(mounts).flatMap(([target, source]) => ['--volume', `${source}:${target}`]),
      ]
      first ??= name
      return {
        ...startProcess({ command: 'docker', args: ['run', ...options, IMAGE, ...args] }),
        exec: (...command) => docker('exec', name, ...command),
        signal: (signal) => docker('kill', '--signal', signal, name),
      }
    },
  }
}
