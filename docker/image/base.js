import { copyFileSync, existsSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { nodeRelease } from '../../scripts/node-release.js'
import { runProcess } from '../../scripts/processes.js'

/** What tells of this machine and its mirrors, and what a slim image leaves out. */
const EMPTIED_FILES = ['etc/apt/sources.list', 'etc/resolv.conf', 'etc/hostname']
const EMPTIED_FOLDERS = [
  'dev',
  'var/cache/apt',
  'var/lib/apt/lists',
  'var/log',
  'usr/share/doc',
  'usr/share/info',
  'usr/share/locale',
  'usr/share/man',
]

/** A root file system like that of node:24-slim, from Debian's packages and npm's. It is kept in `cache`. */
export async function assembleBase(cache) {
  const root = join(cache, 'base')
  if (existsSync(root)) return root
  console.log('Assembling a base image from Debian and npm packages. This takes a few minutes, once.')
  // Renamed when it is whole, so an interrupted run leaves no half of it.
  const staging = `${root}.partial`
  rmSync(staging, { recursive: true, force: true })
  mkdirSync(staging, { recursive: true })
  // In a mount namespace, what debootstrap mounts cannot outlive it.
  await runProcess({ command: 'unshare', args: ['--mount', 'debootstrap', '--variant=minbase', 'bookworm', staging] })
  await runProcess({ command: 'chroot', args: [staging, 'useradd', '--uid', '1000', '--create-home', 'node'] })
  await runProcess({ command: 'npm', args: ['install', '--global', '--prefix', join(staging, 'usr/local'), 'npm@11'] })
  copyFileSync(await nodeRelease(24), join(staging, 'usr/local/bin/node'))
  for (const file of EMPTIED_FILES) writeFileSync(join(staging, file), '')
  for (const folder of EMPTIED_FOLDERS) {
    for (const name of readdirSync(join(staging, folder))) rmSync(join(staging, folder, name), { recursive: true })
  }
  renameSync(staging, root)
  return root
}
