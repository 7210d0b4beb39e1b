import { copyFileSync, mkdirSync, readdirSync } from 'node:fs'
import { dirname, join, sep } from 'node:path'

// tsc emits only what it compiles, and the dashboard is served as it was written.
const DASHBOARD = join('admin', 'dashboard') + sep

for (const name of readdirSync('src', { recursive: true })) {
  if (!name.startsWith(DASHBOARD) || !/\.(?:html|css|js|svg)$/.test(name)) continue
  const copy = join('dist', 'src', name)
  mkdirSync(dirname(copy), { recursive: true })
  copyFileSync(join('src', name), copy)
}
