import { freePort, LOOPBACK } from '../../scripts/ports.js'
import { runProcess, startServer } from '../../scripts/processes.js'

export const runPhp = (args, variables) => runProcess({ command: 'php', args, env: { ...process.env, ...variables } })

/** PHP's built-in server. Every request goes to the `router` script first. */
export async function startPhp({ name, root, router, variables }) {
  const port = await freePort()
  const args = ['-d', 'opcache.enable_cli=1', '-S', `${LOOPBACK}:${port}`, '-t', root, router]
  const env = { ...process.env, ...variables, PHP_CLI_SERVER_WORKERS: '4' }
  return startServer({ name, port, command: 'php', args, env, stopsAsGroup: true })
}
