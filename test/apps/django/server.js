import { fileURLToPath } from 'node:url'
import { freePort, LOOPBACK } from '../../../scripts/ports.js'
import { runProcess, startServer } from '../../../scripts/processes.js'

export async function start({ folder, origin }) {
  const env = {
    ...process.env,
    DJANGO_SETTINGS_MODULE: 'settings',
    PYTHONPATH: fileURLToPath(new URL('site', import.meta.url)),
    PYTHONDONTWRITEBYTECODE: '1',
    SITE_FOLDER: folder,
    SITE_HOST: new URL(origin).hostname,
  }
  // Another Python on the PATH would not see Debian's packages.
  const python = (...args) => ({ command: '/usr/bin/python3', args, env, cwd: folder })
  await runProcess(python('-m', 'seed'))
  const port = await freePort()
  const runserver = python('-m', 'django', 'runserver', '--noreload', '--insecure', `${LOOPBACK}:${port}`)
  return startServer({ name: 'Django', port, ...runserver })
}
