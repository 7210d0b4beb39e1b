import { readFileSync, renameSync } from 'node:fs'
import { join } from 'node:path'
import { openLog } from '../../src/process/log.ts'
import { expect, settingsOf, test } from '../support/fixtures.ts'
import { Wire } from '../support/wire.ts'

const requestsIn = ({ lines }) => lines.filter(({ msg }) => msg === 'request')

test('each request has one line with client, status, outcome, reason, time and bytes', async ({ backend, proxy }) => {
  backend.serve('/a')
  for (const method of ['GET', 'GET', 'HEAD', 'POST']) await proxy.send(method, '/a')
  const common = { client: '127.0.0.1', url: '/a', status: 200, ms: expect.any(Number) }
  expect(requestsIn(proxy)).toMatchObject([
    { ...common, method: 'GET', outcome: 'miss', reason: 'uri-miss', bytes: 5 },
    { ...common, method: 'GET', outcome: 'hit', reason: 'fresh', bytes: 5 },
    { ...common, method: 'HEAD', outcome: 'hit', reason: 'fresh', bytes: 0 },
    { ...common, method: 'POST', outcome: 'pass', reason: 'method', bytes: 5 },
  ])
})

test('so have a refused one and an abandoned one', async ({ backend, proxy }) => {
  const wire = await Wire.to(proxy.port)
  await wire.send('GET / HTTP/1.1\r\nAuthorization : Basic c2VjcmV0\r\n\r\n')
  await wire.all()
  const held = backend.hold('/a')
  const download = proxy.open('/a')
  await held.received
  download.leave()
  await proxy.arrived()
  expect(requestsIn(proxy).slice(0, 2)).toMatchObject([
    { status: 400, outcome: 'error', reason: 'bad-request' },
    { status: 499, outcome: 'abandoned', reason: 'client-left', complete: false },
  ])
  expect(JSON.stringify(proxy.lines)).not.toContain('c2VjcmV0')
})

test('cookies and credentials stay out', async ({ backend, proxy }) => {
  backend.serve('/a', { headers: { 'Set-Cookie': 'id=hunter2' } })
  await proxy.get('/a?page=2&access_token=hunter2&apiKey=hunter2&author=me', {
    Cookie: 'id=hunter2',
    Authorization: 'hunter2',
  })
  expect(JSON.stringify(proxy.lines)).not.toContain('hunter2')
  expect(proxy.lines.at(-1).url).toBe('/a?page=2&access_token=***&apiKey=***&author=me')
})

test('with the access log off, only failures of the upstream are logged', async ({ backend, start }) => {
  const proxy = await start({ log: { access: false } })
  backend.raw('/broken', '')
  for (const path of ['/a', '/broken', '/#']) await proxy.get(path)
  expect(requestsIn(proxy)).toMatchObject([{ url: '/broken', reason: 'upstream-closed' }])
})

test('lines of one moment stay whole and in order, across a rotation and up to the close', async ({ folder }) => {
  const file = join(folder, 'log')
  const { logger, reopen, close } = await openLog(settingsOf({ upstream: 'app', log: { file } }), false)
  const messages = Array.from({ length: 200 }, (_, index) => `${index} ${'é'.repeat(index * 15)}`)
  const messagesIn = (path) => Array.from(readFileSync(path, 'utf8').matchAll(/.+/g), ([line]) => JSON.parse(line).msg)
  for (const message of messages) logger.info(message)
  logger.info('before')
  renameSync(file, `${file}.1`)
  reopen()
  logger.info('after')
  await close()
  expect(messagesIn(file)).toEqual(['after'])
  await expect.poll(() => messagesIn(`${file}.1`)).toEqual([...messages, 'before'])
})
