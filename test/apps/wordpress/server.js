import { cpSync } from 'node:fs'
import { userInfo } from 'node:os'
import { join } from 'node:path'
import { findProgram, runProcess, startProcess } from '../../../scripts/processes.js'
import { runPhp, startPhp } from '../php.js'

async function startDatabase(folder) {
  const socket = join(folder, 'mariadb.sock')
  const place = ['--no-defaults', `--datadir=${join(folder, 'database')}`, `--user=${userInfo().username}`]
  const quick = ['--innodb-log-file-size=8M', '--innodb-flush-log-at-trx-commit=0']
  await runProcess({ command: 'mariadb-install-db', args: [...place, ...quick, '--skip-name-resolve'] })
  // It needs no passwords, because only this user can reach the socket.
  const access = [`--socket=${socket}`, '--skip-networking', '--skip-grant-tables']
  const database = startProcess({ command: findProgram('mariadbd'), args: [...place, ...quick, ...access] })
  await database.printed(/ready for connections/)
  return socket
}

/** Debian's wp-config.php reads /etc/wordpress, so the site runs from a copy that has its own. */
async function copyWordpress(root) {
  await runProcess({ command: 'cp', args: ['-RL', '--preserve=timestamps', '/usr/share/wordpress', root] })
  cpSync(new URL('site', import.meta.url), root, { recursive: true })
}

export async function start({ folder, origin }) {
  const root = join(folder, 'wordpress')
  const [socket] = await Promise.all([startDatabase(folder), copyWordpress(root)])
  const variables = { SITE_ORIGIN: origin, DATABASE_SOCKET: socket }
  await runPhp([join(root, 'seed.php')], variables)
  return startPhp({ name: 'WordPress', root, router: join(root, 'router.php'), variables })
}
