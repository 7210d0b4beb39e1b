import { execFileSync } from 'node:child_process'
import { mkdirSync, readFileSync, statSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import { MAIN } from '../support/command.ts'

const ROOT = join(import.meta.dirname, '../..')

/** Node and the built command, where every user can read them: in place if they can, and else copied to `folder`. */
export function publicCommand(folder) {
  const copy = (from, name) => {
    const to = join(folder, name)
    mkdirSync(dirname(to), { recursive: true })
    execFileSync('cp', ['-RL', from, to])
    return to
  }
  const { packages } = JSON.parse(readFileSync(join(ROOT, 'package-lock.json'), 'utf8'))
  // A nested package comes along with the one that it lies in.
  const isNeeded = (path) => path.lastIndexOf('node_modules/') === 0 && !packages[path].dev && !packages[path].optional
  const needed = ['package.json', 'dist', ...Object.keys(packages).filter(isNeeded)]
  const inPlace = [MAIN, ...needed.map((path) => join(ROOT, path))].every(isOpenToAll)
  if (!inPlace) for (const path of needed) copy(join(ROOT, path), path)
  const node = isOpenToAll(process.execPath) ? process.execPath : copy(process.execPath, 'node')
  execFileSync('chmod', ['-R', 'a+rX', folder])
  return [node, inPlace ? MAIN : join(folder, relative(ROOT, MAIN))]
}

function isOpenToAll(path) {
  const stats = statSync(path)
  const wanted = stats.isDirectory() ? 0o005 : 0o004
  return (stats.mode & wanted) === wanted && (path === '/' || isOpenToAll(dirname(path)))
}
