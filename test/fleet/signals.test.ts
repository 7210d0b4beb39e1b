import { execFile } from 'node:child_process'
import { once } from 'node:events'
import {
  chmodSync,
  copyFileSync,
  existsSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { connect } from 'node:tls'
import { promisify } from 'node:util'
import { Client } from '../support/client.ts'
import { MAIN } from '../support/command.ts'
import { describe, expect } from '../support/fixtures.ts'
import { certificate, sparePort, until } from '../support/servers.ts'
import { publicCommand } from './public-command.ts'
import { isAlive, keepBusy, test } from './site.ts'

async function certificateName({ port }) {
  const socket = connect({ host: '127.0.0.1', port, rejectUnauthorized: false })
  await once(socket, 'secureConnect')
  const { CN } = socket.getPeerCertificate().subject
  socket.destroy()
  return CN
}

describe.for([1, 2])('with %i workers', (workers) => {
  test('HUP applies a good file and its certificates, ignores a bad one, and fails no request', async ({
    backend,
    site,
    folder,
  }) => {
    const [tls, renewed, unread] = ['old.test', 'new.test', 'unread.test'].map((name) => certificate(folder, name))
    const install = (files) => ['cert', 'key'].map((part) => copyFileSync(files[part], tls[part]))
    const started = await site({ workers, listen: { address: '127.0.0.1:0', tls } })
    const { proxy, admin, rewrite, signal, running } = started
    backend.serve('*')
    await proxy.get('/a')
    const stop = keepBusy(proxy, '/a')

    const held = backend.hold('/slow', { body: 'old upstream' })
    const inFlight = proxy.get('/slow')
    await held.received
    install(renewed)
    rewrite({ upstream: `${backend.url}/v2` })
    await signal('SIGHUP', 'reloaded')
    await held.release()
    await proxy.get('/c')
    expect([(await inFlight).body, backend.count('/v2/c')]).toEqual(['old upstream', 1])
    expect(await certificateName(proxy)).toBe('new.test')

    install(unread)
    rewrite({
      routes: [{ path: '/b', cache: false }],
      listen: '127.0.0.1:1',
      pidFile: 'pid',
      admin: { listen: '127.0.0.1:0', token: 'new' },
    })
    await signal('SIGHUP', 'reloaded')
    expect((await running.logged('these changes need a restart')).settings).toEqual(['listen', 'pidFile'])
    expect((await admin.send('POST', '/purge')).status).toBe(401)
    rewrite('{ "upstreem": "x" }')
    expect((await signal('SIGHUP', 'signal failed, and nothing has changed')).error).toContain('upstreem')
    expect(await stop()).toEqual({ answers: expect.toSatisfy((count) => count > 10), failures: [] })
    expect(backend.count('/a') + backend.count('/v2/a')).toBe(1)

    // A worker that starts now gets the last good file too, and the last certificates that were applied.
    if (workers === 1) await signal('SIGTTIN', 'this signal needs workers above 1')
    else {
      process.kill(started.workers[0], 'SIGKILL')
      await running.logged('worker started')
    }
    for (let i = 0; i < 4; i++) expect(await certificateName(proxy)).toBe('new.test')
    for (let i = 0; i < 4; i++) expect((await proxy.get('/b')).cache).toBe('larder; fwd=bypass; detail=cache-off')
  })

  test('USR1 reopens the log and no inspector; user and pidFile apply; TERM finishes requests and exits 0', async ({
    backend,
    folder,
    onTestFinished,
  }) => {
    const [port, log, pid] = [await sparePort(), join(folder, 'log'), join(folder, 'pid')]
    // Only root can become another user. Others can name themselves.
    const user = process.getuid() || 65534
    const config = {
      upstream: backend.url,
      listen: `127.0.0.1:${port}`,
      admin: false,
      workers,
      user,
      pidFile: 'pid',
      log: { file: 'log' },
    }
    writeFileSync(join(folder, 'proxy.config.json'), JSON.stringify(config))
    const [node, main] = process.getuid() === 0 ? publicCommand(folder) : [process.execPath, MAIN]
    chmodSync(folder, 0o777)
    const running = promisify(execFile)(node, [main], { cwd: folder, env: {} })
    onTestFinished(() => void running.child.kill('SIGKILL'))
    const proxy = new Client(`http://127.0.0.1:${port}`)
    const logged = (text) => existsSync(log) && readFileSync(log, 'utf8').includes(text)
    await Promise.race([running, until(() => logged('listening'), 'the start')])
    expect(readFileSync(pid, 'utf8')).toBe(`${running.child.pid}\n`)
    renameSync(log, `${log}.1`)
    running.child.kill('SIGUSR1')
    await until(() => proxy.get('/rotated').then(() => logged('/rotated')), 'the new log')
    expect(statSync(log).uid).toBe(user)

    const held = backend.hold('/a')
    const answer = proxy.get('/a')
    await held.received
    running.child.kill('SIGTERM')
    await until(() => logged('stopping'), 'the stop')
    held.release()
    expect((await answer).body).toBe('hello')
    expect([await running, existsSync(pid)]).toEqual([{ stdout: '', stderr: '' }, false])
  })
})

test('with user set, root follows no link at the log file or the pid file', async ({ backend, larder, folder }) => {
  const config = { upstream: backend.url, listen: '127.0.0.1:0', admin: false, user: process.getuid(), pidFile: 'pid' }
  writeFileSync(join(folder, 'precious'), 'untouched')
  for (const name of ['log', 'pid']) symlinkSync('precious', join(folder, name))
  writeFileSync(join(folder, 'proxy.config.json'), JSON.stringify(config))
  await larder().logged('listening')
  if (process.getuid() === 0) {
    writeFileSync(join(folder, 'proxy.config.json'), JSON.stringify({ ...config, log: { file: 'log' } }))
    expect((await larder().exited).stderr).toContain('ELOOP')
  }
  expect(readFileSync(join(folder, 'precious'), 'utf8')).toBe('untouched')
})

test('USR2, TTIN and TTOU fail no request and keep the cache warm; after WINCH, connections wait for HUP', async ({
  backend,
  site,
}) => {
  const { proxy, admin, workers, signal, running } = await site({ workers: 2 })
  backend.serve('/a')
  await proxy.get('/a')
  const stop = keepBusy(proxy, '/a')
  await signal('SIGUSR2', 'workers replaced')
  expect(workers.map(isAlive)).toEqual([false, false])
  expect((await signal('SIGTTIN', 'workers resized')).workers).toBe(3)
  for (let i = 0; i < 3; i++) await running.logged('worker started')
  for (const left of [2, 1, 1]) expect((await signal('SIGTTOU', 'workers resized')).workers).toBe(left)
  for (let i = 0; i < 4; i++) await running.logged('worker stopped')
  expect(await stop()).toEqual({ answers: expect.toSatisfy((count) => count > 10), failures: [] })
  expect(backend.count('/a')).toBe(1)

  await signal('SIGWINCH', 'worker stopped')
  expect([(await admin.get('/healthz')).status, (await admin.get('/readyz')).status]).toEqual([200, 503])
  const answer = proxy.get('/a')
  await signal('SIGHUP', 'reloaded')
  expect((await answer).cache).toMatch(/hit/)
})

test('a stop in the midst of USR2 logs neither a failure nor a success of that', async ({ site }) => {
  const { signal, running } = await site({ workers: 2 })
  await signal('SIGUSR2', 'replacing workers')
  await signal('SIGTERM', 'stopped')
  expect((await running.exited).stdout).not.toMatch(/"level":"error"|workers replaced/)
})

test('USR2 keeps the old workers if a new one cannot start', async ({ backend, larder, folder }) => {
  const config = `{ upstream: '${backend.url}', listen: '127.0.0.1:0', workers: 2, admin: false }`
  writeFileSync(join(folder, 'proxy.config.ts'), `import './extra.ts'\nexport default ${config}`)
  writeFileSync(join(folder, 'extra.ts'), '')
  const running = larder()
  const proxy = await running.client()
  writeFileSync(join(folder, 'extra.ts'), 'throw new Error("broken")')
  running.child.kill('SIGUSR2')
  expect((await running.logged('worker could not start')).error).toContain('broken')
  backend.serve('/a')
  expect((await proxy.crowd(4, '/a')).map(({ status }) => status)).toEqual([200, 200, 200, 200])
})
