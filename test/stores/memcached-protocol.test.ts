import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { onTestFinished, vi } from 'vitest'
import { expect } from '../support/fixtures.ts'
import { startMemcached, startTwemproxy } from '../support/servers.ts'
import { down, own, test } from '../support/store-log.ts'
import { openStore } from '../support/stores.ts'

const NEEDS_BINARY = /Larder needs memcached's binary protocol/

test.for([
  ['with -B ascii', () => startMemcached('-B', 'ascii'), NEEDS_BINARY],
  ['behind twemproxy', async () => startTwemproxy(await own(startMemcached())), NEEDS_BINARY],
  [
    'with a file of passwords',
    (folder) => {
      writeFileSync(join(folder, 'users'), 'site:secret\n')
      return startMemcached('-Y', join(folder, 'users'))
    },
    NEEDS_BINARY,
  ],
  [
    'with SASL',
    (folder) => {
      writeFileSync(join(folder, 'memcached.conf'), 'mech_list: plain\n')
      vi.stubEnv('SASL_CONF_PATH', folder)
      return startMemcached('-S').finally(() => vi.unstubAllEnvs())
    },
    /asks for a login/,
  ],
])('memcached %s is one outage, with its cause', async ([, starter, cause], { on, folder }) => {
  const server = await own(starter(folder))
  const proxy = await on(`memcached://${server.host}`)
  await proxy.missesForAWhile()
  expect(proxy.said()).toEqual([down(cause)])
})

test('a server that is started again with the binary protocol is back', async ({ on }) => {
  const server = await own(startMemcached('-B', 'ascii'))
  const proxy = await on(`memcached://${server.host}`)
  await server.kill()
  server.args.splice(-1, 1, 'binary')
  await server.start()
  await expect.poll(proxy.caches).toBe(true)
  expect(proxy.said()).toEqual([down(NEEDS_BINARY), 'store is back'])
})

test('a server with too many connections is not blamed for its protocol', async ({ on }) => {
  const server = await own(startMemcached('-t', 1, '-c', 32))
  for (let answer = 'VERSION'; answer.startsWith('VERSION'); ) {
    const socket = connect(server.port, '127.0.0.1').on('error', () => {})
    onTestFinished(() => void socket.destroy())
    socket.write('version\r\n')
    answer = String(await once(socket, 'data').catch(() => 'reset'))
  }
  const proxy = await on(`memcached://${server.host}`)
  await expect.poll(() => proxy.said().at(-1)).toMatch(/too many open connections/)
  expect(proxy.said().join()).not.toContain('binary')
})

test('the lines of a body are not run as commands by a server that speaks text', async () => {
  const server = await own(startMemcached('-B', 'ascii'))
  const store = await own(openStore(`memcached://${server.host}`))
  await expect(store.write('a', Buffer.from('\r\nset planted 0 60 1\r\nx\r\n'), 60_000)).rejects.toThrow(NEEDS_BINARY)
  expect(await text(connect(server.port, '127.0.0.1').end('get planted\r\n'))).toBe('END\r\n')
})

test('memcached with -B binary works', async ({ on }) => {
  const proxy = await on(`memcached://${(await own(startMemcached('-B', 'binary'))).host}`)
  expect([await proxy.caches(), proxy.said()]).toEqual([true, []])
})
