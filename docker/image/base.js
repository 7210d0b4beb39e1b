import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { installNode } from '../../scripts/node-release.js'
import { runProcess } from '../../scripts/processes.js'

const NODE = '/opt/node'
/** What tells of this machine and its mirrors, and what a slim image leaves out. */
const EMPTIED_FILES = ['etc/apt/sources.list', 'etc/resolv.conf', 'etc/hostname']
const EMPTIED_FOLDERS = [
  'dev',
  `${NODE}/conda-meta`,
  `${NODE}/include`,
  'var/cache/apt',
  'var/lib/apt/lists',
  'var/log',
  'usr/share/doc',
  'usr/share/info',
  'usr/share/locale',
  'usr/share/man',
]

/** A root file system like that of node:24-slim, from Debian's packages and conda-forge's Node. It is kept in `cache`. */
export async function assembleBase(cache) {
  const root = join(cache, 'base')
  if (existsSync(root)) return root
  console.log('Assembling a base image from Debian and conda-forge packages. This takes a few minutes, once.')
  // Renamed when it is whole, so an interrupted run leaves no half of it.
  const staging = `${root}.partial`
  rmSync(staging, { recursive: true, force: true })
  mkdirSync(staging, { recursive: true })
  // First, because it is quick, and so is its failure without micromamba.
  await installNode({ major: 24, folder: join(staging, NODE), runsFrom: NODE })
  // In a mount namespace, what debootstrap mounts cannot outlive it.
  await runProcess({ command: 'unshare', args: ['--mount', 'debootstrap', '--variant=minbase', 'bookworm', staging] })
  await runProcess({ command: 'chroot', args: [staging, 'useradd', '--uid', '1000', '--create-home', 'node'] })
  for (const name of ['node', 'npm']) symlinkSync(`${NODE}/bin/${name}`, join(staging, 'usr/local/bin', name))
  for (const file of EMPTIED_FILES) writeFileSync(join(staging, file), '')
  for (const folder of EMPTIED_FOLDERS) {
    for (const name of readdirSync(join(staging, folder))) rmSync(join(staging, folder, name), { recursive: true })
  }
  renameSync(staging, root)
  return root
}
