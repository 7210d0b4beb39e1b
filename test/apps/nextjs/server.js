import { createHash } from 'node:crypto'
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { freePort, LOOPBACK } from '../../../scripts/ports.js'
import { runProcess, startServer } from '../../../scripts/processes.js'

const SOURCE = fileURLToPath(new URL('site', import.meta.url))
const BUILT = fileURLToPath(new URL('../../../.cache/nextjs', import.meta.url))
const STAMP = join(BUILT, 'source.sha256')

const options = { cwd: BUILT, env: { ...process.env, NEXT_TELEMETRY_DISABLED: '1' } }
const next = (...args) => ({
  command: process.execPath,
  args: ['node_modules/next/dist/bin/next', ...args],
  ...options,
})

function digestOfSource() {
  const digest = createHash('sha256')
  for (const name of readdirSync(SOURCE, { recursive: true }).sort()) {
    if (statSync(join(SOURCE, name)).isFile()) digest.update(name).update(readFileSync(join(SOURCE, name)))
  }
  return digest.digest('hex')
}

async function buildIfChanged() {
  const digest = digestOfSource()
  if (existsSync(STAMP) && readFileSync(STAMP, 'utf8') === digest) return
  console.log(`Installing Next.js and building the site in ${BUILT}`)
  rmSync(BUILT, { recursive: true, force: true })
  cpSync(SOURCE, BUILT, { recursive: true })
  const quiet = ['--ignore-scripts', '--no-audit', '--no-fund', '--no-update-notifier']
  await runProcess({ command: 'npm', args: ['ci', '--prefer-offline', ...quiet], ...options })
  await runProcess(next('build'))
  writeFileSync(STAMP, digest)
}

export async function start() {
  await buildIfChanged()
  const port = await freePort()
  return startServer({ name: 'Next.js', port, ...next('start', '--hostname', LOOPBACK, '--port', `${port}`) })
}
