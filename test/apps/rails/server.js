import { cpSync } from 'node:fs'
import { freePort, LOOPBACK } from '../../../scripts/ports.js'
import { startServer } from '../../../scripts/processes.js'

export async function start({ folder }) {
  cpSync(new URL('site', import.meta.url), folder, { recursive: true })
  const port = await freePort()
  const args = ['--environment', 'production', '--bind', `tcp://${LOOPBACK}:${port}`]
  const env = { ...process.env, RAILS_ENV: 'production' }
  return startServer({ name: 'Rails', port, command: '/usr/bin/puma', args, env, cwd: folder })
}
