import { once } from 'node:events'
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { preflight } from '../../src/config/preflight.ts'
import { test } from '../support/command.ts'
import { expect, settingsOf } from '../support/fixtures.ts'

const checked = async (config, folder) => preflight(settingsOf({ upstream: 'app', ...config }, folder))
const v6Only = { address: '[::]:80', ipv6Only: true }

test.for([
  [{ listen: [80, 443, 80] }, 'listen[2]: port 80 is already taken by listen[0]'],
  [{ listen: ['[::1]:80', '[0:0::1]:80'] }, 'listen[1]: port 80'],
  [{ listen: '127.0.0.1:8081' }, 'admin.listen: port 8081 is already taken by listen. Choose another with --admin'],
  [{ listen: ['127.0.0.1:80', '[::1]:80', 'localhost:80'] }, 'listen[2]: port 80'],
  [{ listen: 'unix:a.sock', admin: { listen: 'unix:./a.sock' } }, /admin.listen: .*a.sock is already taken/],
  [{ listen: 'unix:absent/a.sock' }, /^listen: there is no directory .*absent$/],
  [{ admin: { listen: 'unix:notes' } }, /^admin.listen: .*notes is a file that is not a socket/],
  [{ log: { file: 'absent/larder.log' } }, /^log.file: there is no directory .*absent$/],
  [{ log: { file: 'logs' } }, /^log.file: .*logs is a directory/],
  [{ pidFile: 'notes/larder.pid' }, /^pidFile: there is no directory .*notes$/],
  [{ stores: { entity: 'rediss://a?ca=absent.pem' } }, /^stores.entity: ca: cannot read .*absent.pem \(ENOENT\)/],
  [{ stores: { meta: 'valkeys://a?cert=absent.pem' } }, /^stores.meta: cert: cannot read absent.pem \(ENOENT\)/],
  [{ stores: { meta: 'rediss://a?cert=notes' } }, /^stores.meta: cert and key must be a PEM certificate/],
  [{ stores: { meta: 'rediss+cluster://a?ca=notes' } }, /^stores.meta: ca: .*notes holds no .*certificate/],
])('%j could not start', async ([config, message], { folder }) => {
  writeFileSync(join(folder, 'notes'), 'mine')
  mkdirSync(join(folder, 'logs'))
  await expect(checked(config, folder)).rejects.toThrow(message)
})

test.for([
  [[80, '127.0.0.1:80']],
  [['127.0.0.1:80', '0.0.0.0:80']],
  [['0.0.0.0:80', '[::]:80']],
  [[v6Only, '[::1]:80']],
])('on Linux, a wildcard takes the addresses that it covers: %j', async ([listen]) => {
  const outcome = await checked({ listen }).catch(({ message }) => message)
  expect(outcome).toEqual(process.platform === 'linux' ? expect.stringContaining('already taken') : [])
})

test.for([
  [[v6Only, '0.0.0.0:80']],
  [['0.0.0.0:80', '[::1]:80']],
  [['127.0.0.1:80', '127.0.0.2:80']],
  [['127.0.0.1:0', '127.0.0.1:0']],
])('%j fit side by side', async ([listen]) => {
  expect(await checked({ listen })).toEqual([])
})

test("a running proxy's socket is no obstacle, and nothing is written", async ({ folder, loopbackTls }) => {
  const running = createServer().listen(join(folder, 'l.sock'))
  await once(running, 'listening')
  const stores = { meta: `rediss://a?ca=${loopbackTls.cert}`, entity: 'disk:cache' }
  const config = { listen: 'unix:l.sock', stores, log: { file: 'log' }, pidFile: 'pid', buffering: { dir: 'spool' } }
  const warnings = await checked(config, folder)
  const left = readdirSync(folder)
  running.close()
  expect([warnings, left]).toEqual([[expect.stringContaining('buffering.dir: there is no directory')], ['l.sock']])
})

test('larder check reports it in one line', async ({ larder, folder }) => {
  writeFileSync(join(folder, 'proxy.config.json'), '{ "upstream": "app", "pidFile": "absent/pid" }')
  const stderr = expect.stringMatching(/^larder: pidFile: there is no directory .*\n$/)
  expect(await larder(['check']).exited).toEqual({ code: 1, stdout: '', stderr })
})
