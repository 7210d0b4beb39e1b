import { copyFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { startRelay } from '../../scripts/relay.js'
import { describe, expect } from '../support/fixtures.ts'
import { valkeyServer } from '../support/programs.js'
import {
  certificate,
  startCluster,
  startRedis,
  startRedisWith,
  startSentinel,
  startServer,
  until,
} from '../support/servers.ts'
import { down, own, test } from '../support/store-log.ts'

async function expectWorks(starting) {
  const proxy = await starting
  expect([await proxy.caches(), proxy.said()]).toEqual([true, []])
  await proxy.close()
}

test('credentials mean what they do to redis-cli, and a lone word may still be a user without a password', async ({
  on,
}) => {
  const server = await own(startRedis('--requirepass', 'p+/=@é'))
  const cli = (...args) => server.cli('--no-auth-warning', '-a', 'p+/=@é', ...args)
  cli('acl', 'setuser', 'open', 'on', 'nopass', '~*', '&*', '+@all')
  cli('acl', 'setuser', 'site', 'on', '>a:b c', '~*', '&*', '+@all')
  for (const [credentials, user] of [
    ['p+/=@é', 'default'],
    ['p%2B%2F%3D%40%C3%A9', 'default'],
    [':p+/=@é', 'default'],
    ['default:p+/=@é', 'default'],
    ['site:a:b%20c', 'site'],
    ['open', 'open'],
    ['open:', 'open'],
  ]) {
    const proxy = await on(`redis://${credentials}@${server.host}/1`)
    await expect.poll(() => cli('client', 'list').match(/(?<= db=1 .* user=)\w+/g)).toEqual([user, user])
    await expectWorks(proxy)
  }
  const wrong = await on(`redis://hunter2@${server.host}`)
  expect(wrong.said()).toEqual([down(/WRONGPASS/)])
  expect(JSON.stringify(wrong.lines) + cli('acl', 'log', 0)).not.toContain('hunter2')
})

test('a lone word stays a user on a server that asks for no password', async ({ on }) => {
  const server = await own(startRedis())
  server.cli('acl', 'setuser', 'open', 'on', 'nopass', '~*', '&*', '+@all')
  const proxy = await on(`redis://open@${server.host}`)
  expect(server.cli('client', 'list')).toContain('user=open')
  await expectWorks(proxy)
})

test("a sentinel's password may hold any character", async ({ on }) => {
  const { uri, sentinel } = await own(startSentinel())
  const only = ['+ping', '+sentinel|get-master-addr-by-name', '+subscribe', '&+switch-master']
  sentinel.cli('acl', 'setuser', 'watcher', 'on', '>w+1', ...only)
  sentinel.cli('acl', 'setuser', 'default', '>a+b/c==', '>x y+z', '>#?@:;%', '>&')
  // The second is how the first release had to be given a space.
  for (const password of ['a+b/c==', 'x+y%2Bz', 'a%2Bb%2Fc%3D%3D', 'x%20y+z', '#?@:;%', '%26'])
    await expectWorks(on(`${uri}?sentinelPassword=${password}&prefix=site`))
  await expectWorks(on(`${uri}?sentinelUsername=watcher&sentinelPassword=w+1`))
})

test('a + in the name of a file is a +, or else a space as it used to be', async ({ on, folder, loopbackTls }) => {
  const server = await own(startRedisWith(loopbackTls))
  for (const name of ['a+b.pem', 'c d.pem']) copyFileSync(loopbackTls.cert, join(folder, name))
  for (const name of ['a+b.pem', 'c+d.pem']) await expectWorks(on(`rediss://${server.host}?ca=${name}`))
})

const STARTERS = {
  async 'one server'(tls, program) {
    const server = await startServer(program, tls)
    return { servers: [server], uri: `redis${tls ? 's' : ''}://${server.host}`, close: () => server.close() }
  },
  Cluster: startCluster,
  Sentinel: startSentinel,
}

describe.for(Object.keys(STARTERS))('%s', (kind) => {
  async function expectShared(on, uri, servers) {
    const [one, other] = [await on(uri), await on(uri)]
    expect([(await one.page('/a')).body, (await other.page('/a')).body]).toEqual(['v1', 'v1'])
    await one.purge({ all: true })
    await expect.poll(async () => (await other.page('/a')).body).toBe('v2')
    const listeners = () =>
      servers.map((server) => Number(server.cli('pubsub', 'numsub', 'larder:purges').split('\n')[1] ?? 0))
    await expect.poll(() => listeners().reduce((sum, count) => sum + count)).toBe(2)
    expect([...one.said(), ...other.said()]).toEqual([])
  }

  test('Valkey is used under its own scheme', async ({ on }) => {
    const { uri, servers } = await own(STARTERS[kind](undefined, valkeyServer()))
    await expectShared(on, uri.replace('redis', 'valkey'), servers)
  })

  test.for(['redis', 'valkey'])(
    '%s is shown a client certificate, and its lack is named',
    async (name, { on, folder, loopbackTls }) => {
      const program = name === 'redis' ? 'redis-server' : valkeyServer()
      const group = await own(STARTERS[kind]({ ...loopbackTls, mutual: true }, program))
      const uri = `${group.uri.replace('redis', name)}?ca=${loopbackTls.cert}`
      const showing = ({ cert, key }) => `${uri}&cert=${cert}&key=${key}`
      await expectShared(on, showing(loopbackTls), group.servers)
      for (const wrong of [uri, showing(certificate(folder, 'stranger.test'))])
        expect((await on(wrong)).said()).toEqual([down(/\?cert=/)])
    },
  )
})

describe('SNI', () => {
  /** Like the front of a managed service, it hangs up on a client that does not ask for its name. */
  async function frontOf(server, name) {
    const relay = await own(startRelay(server.port))
    const greeted = new WeakSet()
    relay.onRequest = (client, bytes, upstream) => {
      if (!greeted.has(client) && !bytes.includes(name)) return client.destroy()
      greeted.add(client)
      upstream.write(bytes)
    }
    return relay
  }

  const FRONTED = {
    'one server': async (tls, name) => {
      const server = await own(startRedisWith(tls))
      return `rediss://${(await frontOf(server, name)).host}`
    },
    Cluster: async (tls, name) => {
      const { servers } = await own(startCluster(tls))
      const fronts = await Promise.all(servers.map((server) => frontOf(server, name)))
      for (const [index, server] of servers.entries())
        server.cli('config', 'set', 'cluster-announce-tls-port', fronts[index].port)
      const knowsFronts = (server) => fronts.every(({ host }) => server.cli('cluster', 'nodes').includes(host))
      await until(() => servers.every(knowsFronts), 'the nodes to announce their fronts')
      return `rediss+cluster://${fronts[0].host}`
    },
    Sentinel: async (tls, name) => {
      const { master, sentinel } = await own(startSentinel(tls))
      sentinel.cli('sentinel', 'monitor', 'fronted', '127.0.0.1', (await frontOf(master, name)).port, 2)
      return `rediss+sentinel://${(await frontOf(sentinel, name)).host}/fronted`
    },
  }

  test.for(Object.keys(FRONTED))(
    '%s: every server is asked for the name in the URI, or in ?sni=',
    async (kind, { on, folder }) => {
      const tls = certificate(folder, 'localhost')
      const uri = `${await FRONTED[kind](tls, 'localhost')}?ca=${tls.cert}`
      await expectWorks(on(uri.replace('127.0.0.1', 'localhost')))
      await expectWorks(on(`${uri}&sni=localhost`))
      expect((await on(uri)).said()).toEqual([down(/closed the connection|disconnected/)])
      expect((await on(`${uri}&sni=localhost.test`)).said()).toEqual([down(/does not match certificate/)])
    },
  )
})

test('a certificate that cannot be used stops the start', async ({ on, folder, loopbackTls }) => {
  const { key } = certificate(folder, 'other.test')
  const uri = `rediss://127.0.0.1:1?cert=${loopbackTls.cert}`
  await expect(on(`${uri}&key=absent.pem`)).rejects.toThrow('key: cannot read absent.pem (ENOENT)')
  await expect(on(`${uri}&key=${key}`)).rejects.toThrow(/must be a PEM certificate and its key.*mismatch/)
})

test.for([
  ['valkey://hunter2@cache', 0, 'valkey://***@cache'],
  ['valkeys+sentinel://a/site?sentinelUsername=u&sentinelPassword=a+hunter2', 0, 'valkeys+sentinel://a/site'],
  ['redis://cache:6380,password=hunter2,ssl=True', 1, 'expected each server'],
  ['cache:6380,password=hunter2,ssl=True', 1, 'unknown kind of store'],
  ['redis://default:hunter2', 1, 'expected each server'],
  ['rediss://a?cert=a.pem&key=-----BEGIN PRIVATE KEY-----hunter2', 1, 'the path of a file'],
  ['redis://:a?hunter2@cache', 1, 'write ? as %3F'],
  ['rediss://a?key=a.pem', 1, 'key needs cert'],
  ['rediss://a?sni=10.0.0.1', 1, 'sni must be a host name'],
])('larder check --print keeps the secret of %s', async ([uri, status, text], { larder }) => {
  const { code, stdout, stderr } = await larder(['check', '--print', '--upstream', 'app', '--store', uri]).exited
  expect([code, stdout + stderr]).toEqual([status, expect.stringContaining(text)])
  expect(stdout + stderr).not.toContain('hunter2')
})

test('a program that has registered valkey: for itself keeps it', async ({ larder, folder }) => {
  const index = new URL('../../dist/src/index.js', import.meta.url).pathname
  writeFileSync(
    join(folder, 'proxy.config.mjs'),
    `import { registerStore } from '${index}'
    registerStore('valkey', () => { throw new Error('its own factory') })
    export default { upstream: 'http://127.0.0.1:1', listen: '127.0.0.1:0', admin: false, stores: { meta: 'valkey:mine' } }`,
  )
  const { stdout, stderr } = await larder().exited
  expect(stdout + stderr).toContain('its own factory')
})
