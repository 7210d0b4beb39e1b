import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { own, ScriptError, temporaryFolder } from '../../scripts/lifecycle.js'
import { loopbackUrl } from '../../scripts/ports.js'
import { findProgram, runProcess, startProcess } from '../../scripts/processes.js'
import { assembleBase } from './base.js'
import { buildArguments, IMAGE, REPOSITORY } from './inputs.js'

const CACHE = join(REPOSITORY, '.cache/image')
const LOCAL_BASE = 'localhost/larder-base'
// These work inside a container too, where there is neither overlayfs nor a runtime.
const STORAGE = ['--storage-driver', 'vfs', '--root', join(CACHE, 'storage'), '--runroot', join(CACHE, 'run')]
const ISOLATION = ['--isolation', 'chroot']

const buildah = async (...args) => (await runProcess({ command: 'buildah', args: [...STORAGE, ...args] })).trim()

/** Without `base`, the image is built on one that is assembled here. */
export async function build(base) {
  const missing = ['buildah', 'debootstrap', 'ip', 'unshare', 'nsenter'].filter((name) => !findProgram(name))
  if (missing.length > 0 || process.getuid() !== 0) {
    const packages = 'apt-get install buildah debootstrap iproute2 util-linux'
    throw new ScriptError(`No Docker engine answers. Start one, or run this as root on Linux, after: ${packages}`)
  }
  if (!base) await importBase()
  await buildah('build', '--format', 'docker', ...ISOLATION, ...(await buildArguments(base ?? LOCAL_BASE)))
  await buildah('rmi', '--prune')
}

async function importBase() {
  if ((await buildah('images', '--format', '{{.Name}}')).split('\n').includes(LOCAL_BASE)) return
  const root = await assembleBase(CACHE)
  const container = await buildah('from', 'scratch')
  await buildah('add', container, root, '/')
  await buildah('config', '--env', 'PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin', container)
  await buildah('commit', '--format', 'docker', '--rm', container, LOCAL_BASE)
}

/** Its arguments are the root, pairs of a source and a target, `--`, and the command. */
const MOUNT_AND_RUN = `
  root=$1; shift
  mount --bind "$root" "$root"
  mount -o remount,bind,ro "$root"
  mount -t proc proc "$root/proc"
  while [ "$1" != -- ]; do mount --bind "$1" "$root$2"; shift 2; done
  shift; exec "$@"`

/**
 * Runs containers of the image in this process's network. `buildah run` has no read-only root, PID 1 or exec under
 * chroot isolation, so the namespaces are made here, from what the image's configuration says.
 */
export async function open() {
  const { config } = JSON.parse(await buildah('inspect', '--type', 'image', '--format', '{{.Config}}', IMAGE))
  const container = await buildah('from', '--pull-never', IMAGE)
  own({ destroy: () => spawnSync('buildah', [...STORAGE, 'rm', container]) })
  const root = await buildah('mount', container)
  const size = Number.parseInt(await runProcess({ command: 'du', args: ['--summarize', '--bytes', root] }), 10)
  writeFileSync(join(root, 'dev/null'), '')
  const [uid, gid] = config.User.split(':')
  const identity = ['--setuid', uid, '--setgid', gid]

  /** Like Docker's, it starts as a copy of that folder of the image, with its owner. */
  async function newVolume(target) {
    const path = join(temporaryFolder().path, 'volume')
    await runProcess({ command: 'cp', args: ['--archive', join(root, target), path] })
    return path
  }

  async function run({ entrypoint, args = [], env = {}, mounts = {} }) {
    const all = { '/dev/null': '/dev/null', ...mounts }
    for (const target of Object.keys(config.Volumes)) all[target] ??= await newVolume(target)
    const files = Object.keys(all).filter((target) => !(target in config.Volumes))
    // A file can only be mounted on a file, and must not seem to be there for the next container.
    const placeholders = files.map((target) => join(root, target)).filter((path) => !existsSync(path))
    for (const path of placeholders) writeFileSync(path, '')
    const withEnv = ['env', '-i', ...config.Env, ...Object.entries(env).map((pair) => pair.join('='))]
    const child = startProcess({
      command: 'unshare',
      args: [
        ...['--mount', '--pid', '--fork', 'sh', '-ec', MOUNT_AND_RUN, 'sh', root],
        ...Object.entries(all).flatMap(([target, source]) => [source, target]),
        ...['--', 'unshare', '--root', root, '--wd', config.WorkingDir, ...identity, ...withEnv],
        ...(entrypoint ? [entrypoint] : config.Entrypoint),
        ...args,
      ],
    })
    const init = () => readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'latin1').trim()
    const inside = () => ['--target', init(), '--mount', '--pid', '--root', '--wd', ...identity, ...withEnv]
    return {
      ...child,
      ended: child.ended.finally(() => {
        for (const path of placeholders) rmSync(path, { force: true })
      }),
      exec: (...command) => runProcess({ command: 'nsenter', args: [...inside(), ...command] }),
      signal: async (signal) => process.kill(Number.parseInt(init(), 10), signal),
    }
  }

  return { url: loopbackUrl(8080), size, config, newVolume, run }
}
