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
import { Client } from '../support/client.ts'
import { describe, expect } from '../support/fixtures.ts'
import { certificate, sparePort, until } from '../support/servers.ts'
import { isAlive, keepBusy, test } from './site.ts'

describe.for([1, 2])('with %i workers', (workers) => {
  test('HUP applies a good file, ignores a bad one, names what needs a restart, and fails no request', async ({
    backend,
    site,
  }) => {
    const { proxy, admin, rewrite, signal, running } = await site({ workers })
    const reasons = async () => [...new Set((await proxy.crowd(4, '/b')).map(({ cache }) => cache))]
    backend.serve('*')
    await proxy.get('/a')
    const stop = keepBusy(proxy, '/a')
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
    // A worker that starts now gets the last good file too.
    await signal('SIGTTIN', workers > 1 ? 'worker started' : 'this signal needs workers above 1')
    expect(await reasons()).toEqual(['larder; fwd=bypass; detail=cache-off'])
    expect(await stop()).toEqual({ answers: expect.toSatisfy((count) => count > 10), failures: [] })
    expect(backend.count('/a')).toBe(1)
  })

  test('HUP brings new certificates, and a request in flight finishes on the old upstream', async ({
    backend,
    site,
    folder,
  }) => {
    const [tls, renewed] = [certificate(folder, 'old.test'), certificate(folder, 'new.test')]
    const { proxy, rewrite, signal } = await site({ workers, listen: { address: '127.0.0.1:0', tls } })
    const held = backend.hold('/a')
    const answer = proxy.get('/a')
    await held.received
    for (const part of ['cert', 'key']) copyFileSync(renewed[part], tls[part])
    rewrite({ upstream: `${backend.url}/v2` })
    await signal('SIGHUP', 'reloaded')
    held.release()
    expect((await answer).body).toBe('hello')
    await proxy.get('/b')
    expect(backend.count('/v2/b')).toBe(1)
    const socket = connect({ host: '127.0.0.1', port: proxy.port, rejectUnauthorized: false })
    await once(socket, 'secureConnect')
    expect(socket.getPeerCertificate().subject.CN).toBe('new.test')
    socket.destroy()
  })

  test('USR1 reopens the log and no inspector; user and pidFile apply; TERM finishes requests and exits 0', async ({
    backend,
    larder,
    folder,
  }) => {
    const [port, log, pid] = [await sparePort(), join(folder, 'log'), join(folder, 'pid')]
    // Root can show the change of user only to one who may read the checkout; others can name only themselves.
    const readable = process.getuid() === 0 && isOpenToAll(import.meta.dirname) && isOpenToAll(process.execPath)
    const user = readable ? 65534 : process.getuid()
    const config = {
      upstream: backend.url,
      listen: `127.0.0.1:${port}`,
      admin: false,
      workers,
      user,
      pidFile: 'pid',
      log: { file: 'log' },
    }
    chmodSync(folder, 0o777)
    writeFileSync(join(folder, 'proxy.config.json'), JSON.stringify(config))
    const running = larder()
    const proxy = new Client(`http://127.0.0.1:${port}`)
    const logged = (text) => existsSync(log) && readFileSync(log, 'utf8').includes(text)
    await until(() => logged('listening'), 'the start')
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
    expect([await running.exited, existsSync(pid)]).toEqual([{ code: 0, stdout: '', stderr: '' }, false])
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

function isOpenToAll(path) {
  return path === '/' || ((statSync(path).mode & 0o005) === 0o005 && isOpenToAll(join(path, '..')))
}

test('USR2, TTIN and TTOU fail no request and keep the cache warm', async ({ backend, site }) => {
  const { proxy, workers, signal, running } = await site({ workers: 2 })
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
})

test('WINCH drains every worker, and connections wait until HUP brings them back', async ({ backend, site }) => {
  const { proxy, admin, signal, running } = await site({ workers: 2 })
  backend.serve('/a')
  await proxy.get('/a')
  await signal('SIGWINCH', 'worker stopped')
  await running.logged('worker stopped')
  expect([(await admin.get('/healthz')).status, (await admin.get('/readyz')).status]).toEqual([200, 503])
  const answer = proxy.get('/a')
  await signal('SIGHUP', 'reloaded')
  expect((await answer).cache).toMatch(/hit/)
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
