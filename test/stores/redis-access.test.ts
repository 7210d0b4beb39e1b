import { describe, expect } from '../support/fixtures.ts'
import { valkeyServer } from '../support/programs.js'
import { startMemcached, startNode, startRedis, startSentinel, startServer, until } from '../support/servers.ts'
import { down, own, test } from '../support/store-log.ts'

const BACK = 'store is back'
/** The ACL that the manual gives, less INFO. */
const LEAST =
  '~larder:* &larder:purges +get +mget +set +del +eval +type +touch +pttl +pexpire +lrange +ltrim +rpush +select +publish +subscribe'

const allow = (server, rules) =>
  expect(server.cli('acl', 'setuser', 'site', 'reset', 'on', '>hunter2', ...rules.split(' '))).toBe('OK')
const asSite = (server, rest = '') => `redis://site:hunter2@${server.host}${rest}`
const databasesOf = (server) => server.cli('info', 'keyspace').match(/^db\d+/gm) ?? []
const clientsOf = (server) =>
  server
    .cli('client', 'list')
    .split('\n')
    .filter((line) => line.includes('user=site'))

/** Not even a read has reached it. */
function expectUntouched(server) {
  expect(databasesOf(server)).toEqual([])
  expect(server.cli('info', 'commandstats')).not.toMatch(/cmdstat_(m?get|set|del|eval):/)
}

describe.for(['Redis', 'Valkey'])('%s', (name) => {
  const startOne = (...args) => own(startServer(name === 'Redis' ? 'redis-server' : valkeyServer(), undefined, ...args))

  test('while SELECT is forbidden, database 0 is left alone', async ({ on }) => {
    const server = await startOne()
    allow(server, '~* &* +@all -select')
    const proxy = await on(asSite(server, '/3'))
    await proxy.missesForAWhile()
    expect(proxy.said()).toEqual([down(/cannot select database 3: NOPERM/)])
    expectUntouched(server)
    allow(server, '~* &* +@all')
    await expect.poll(proxy.caches).toBe(true)
    expect([proxy.said().slice(1), databasesOf(server)]).toEqual([[BACK], ['db3']])
    await expect.poll(() => clientsOf(server).map((line) => /db=\d+/.exec(line)[0])).toEqual(['db=3', 'db=3'])
  })

  test.for([
    ['EVAL', '~* &* +@all -@scripting', /NOPERM .*'eval'/],
    ['GET', '~* &* +@all -get -mget', /NOPERM .*'get'/],
    ['a command of a script', '~* &* +@all -@list', /must allow .*LRANGE|'lrange'/],
    ['its keys', '~other:* &* +@all', /NOPERM .*key/],
    ['some of its keys', '~larder:feed ~larder:probe ~larder:purges* &* +@all', /NOPERM .*key/],
  ])('an ACL that forbids %s is one outage, until it is changed', async ([, rules, cause], { on }) => {
    const server = await startOne()
    allow(server, rules)
    const proxy = await on(asSite(server))
    await proxy.missesForAWhile()
    expect(proxy.said()).toEqual([down(cause)])
    allow(server, LEAST)
    await expect.poll(proxy.caches).toBe(true)
    expect(proxy.said().slice(1)).toEqual([BACK])
  })

  test('a replica is named once, even without INFO, and is used once it is promoted', async ({ on }) => {
    const primary = await startOne()
    const replica = await startOne('--replicaof', '127.0.0.1', primary.port)
    allow(replica, LEAST)
    const proxy = await on(asSite(replica))
    await proxy.missesForAWhile()
    expect(proxy.said()).toEqual([down(/is a replica.*READONLY/)])
    replica.cli('replicaof', 'no', 'one')
    await expect.poll(proxy.caches).toBe(true)
    expect(proxy.said().slice(1)).toEqual([BACK])
  })

  test.for(['meta', 'entity'])('a demoted primary is named once, as the %s store', async (role, { on }) => {
    const [server, other] = [await startOne(), await startOne()]
    const proxy = await on('heap:', { [role]: `redis://${server.host}` })
    expect(await proxy.caches()).toBe(true)
    server.cli('replicaof', '127.0.0.1', other.port)
    // A meta store needs no traffic to notice.
    if (role === 'meta') await expect.poll(proxy.said).toHaveLength(1)
    await proxy.missesForAWhile()
    expect(proxy.said()).toEqual([down(/is a replica.*READONLY/)])
  })
})

test('a database that is out of range is an outage, which ends when the server has it', async ({ on }) => {
  const server = await own(startRedis('--databases', 2))
  const proxy = await on(`redis://${server.host}/3`)
  await proxy.missesForAWhile()
  expect(proxy.said()).toEqual([down(/cannot select database 3: .*out of range/)])
  expectUntouched(server)
  await server.kill()
  server.args.push('--databases', 4)
  await server.start()
  await expect.poll(proxy.caches).toBe(true)
  expect(databasesOf(server)).toEqual(['db3'])
})

test.for([
  ['SELECT is forbidden', ['-select'], /cannot select database 3: NOPERM/],
  ['the password has changed', ['resetpass', '>other'], /WRONGPASS/],
])('after a reconnection, the log says once that %s', async ([, change, cause], { on }) => {
  const server = await own(startRedis())
  allow(server, LEAST)
  const proxy = await on(asSite(server, '/3'))
  expect(await proxy.caches()).toBe(true)
  server.cli('acl', 'setuser', 'site', ...change)
  server.cli('client', 'kill', 'user', 'site')
  await proxy.missesForAWhile()
  expect(proxy.said().filter((line) => cause.test(line))).toHaveLength(1)
  expect([proxy.said().includes(BACK), databasesOf(server)]).toEqual([false, ['db3']])
})

test('a server that comes back with a reason of its own has that logged too, and shown', async ({ on }) => {
  const server = await own(startRedis('--requirepass', 'right'))
  await server.kill()
  const proxy = await on(`redis://${server.host}`)
  await server.start()
  await expect.poll(proxy.said).toHaveLength(2)
  await proxy.missesForAWhile()
  expect(proxy.said()).toEqual([down(/ECONNREFUSED/), expect.stringMatching(/^store is still down: .*NOAUTH/)])
  expect((await proxy.admin.get('/stats')).body).toContain('NOAUTH')
})

test('an ACL that forbids writes is named once', async ({ on }) => {
  const server = await own(startRedis())
  allow(server, '~* &* +@all -@write')
  const proxy = await on(asSite(server))
  await proxy.missesForAWhile()
  expect(proxy.said()).toEqual([expect.stringMatching(/^store refuses writes: .*(NOPERM|ACL must allow)/)])
})

test.for([
  ['the commands', '~* &* +@all -@pubsub'],
  ['the channel', '~* +@all'],
])('without %s of pub/sub, purges still reach other instances', async ([, rules], { on }) => {
  const server = await own(startRedis())
  allow(server, rules)
  const [one, other] = [await on(asSite(server), { hotSize: '1mb' }), await on(asSite(server), { hotSize: '1mb' })]
  for (const version of ['v1', 'v2', 'v3']) {
    await expect.poll(async () => (await other.page('/a')).body).toBe(version)
    await one.purge({ all: true })
  }
  expect(one.said()).toEqual([expect.stringMatching(/^store needs attention: .*SUBSCRIBE on larder:purges/)])
})

test.for([
  ['an ACL forbids INFO, CLIENT and HELLO', [], (server) => asSite(server, '/3'), []],
  [
    'they do not exist',
    ['INFO', 'CLIENT', 'HELLO'].flatMap((name) => ['--rename-command', name, '']),
    (server) => asSite(server),
    [],
  ],
  [
    'it needs no password',
    ['--rename-command', 'HELLO', ''],
    ({ host }) => `redis://:hunter2@${host}`,
    ['store needs attention'],
  ],
])('the output is all JSON, and the cache works, if %s', async ([, args, uriOf, events], { larderOn, backend }) => {
  const server = await own(startRedis(...args))
  allow(server, LEAST)
  backend.serve('/a')
  const running = larderOn(uriOf(server))
  await (await running.client()).get('/a')
  await expect.poll(() => ['0', '3'].map((db) => server.cli('-n', db, 'keys', 'larder:r-*')).join('')).not.toBe('')
  running.child.kill()
  const { code, stdout, stderr } = await running.exited
  const lines = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  expect([code, stderr, lines.filter(({ store }) => store).map(({ msg }) => msg)]).toEqual([0, '', events])
  expect(stdout).not.toContain('hunter2')
})

test('without INFO, the log says once why the size is unknown', async ({ on }) => {
  const server = await own(startRedis())
  allow(server, LEAST)
  const proxy = await on(asSite(server))
  for (let i = 0; i < 2; i++) expect((await proxy.admin.get('/metrics')).status).toBe(200)
  expect(proxy.said()).toEqual([expect.stringMatching(/^store needs attention: its size is unknown: NOPERM .*'info/)])
})

test('a server that quotes an unknown AUTH does not get the password into the log', async ({ on }) => {
  const server = await own(startRedis('--rename-command', 'AUTH', ''))
  const proxy = await on(`redis://:hunter2@${server.host}`)
  expect(proxy.said()).toEqual([down(/unknown command 'AUTH'$/)])
})

test('a server of another kind is named', async ({ on }) => {
  const proxy = await on(`redis://${(await own(startMemcached())).host}`)
  expect(proxy.said()).toEqual([down(/not that of a Redis server/)])
})

test('redis: works on a cluster of one shard, which refuses MGET across slots', async ({ on }) => {
  const node = await own(startNode())
  node.cli('cluster', 'addslotsrange', 0, 16_383)
  await until(() => node.cli('cluster', 'info').includes('state:ok'), 'the cluster to form')
  const proxy = await on(`redis://${node.host}`)
  expect([await proxy.caches(), proxy.said()]).toEqual([true, []])
})

describe('through Sentinel', () => {
  const withSite = (uri) => uri.replace('//', '//site:hunter2@')

  test('a new primary that forbids SELECT is not used, by any connection', async ({ on }) => {
    const { uri, master, replica, sentinel } = await own(startSentinel())
    allow(master, LEAST)
    allow(replica, `${LEAST} -select`)
    const proxy = await on(`${withSite(uri)}/3`)
    expect([await proxy.caches(), proxy.said()]).toEqual([true, []])
    // The old primary keeps its connections and its role, so only the sentinel's message can tell.
    await expect.poll(() => sentinel.cli('client', 'list')).toContain('sub=1')
    master.cli('acl', 'setuser', 'default', '-slaveof', '-replicaof', '-client')
    expect(sentinel.cli('sentinel', 'failover', 'site')).toBe('OK')
    await expect.poll(() => proxy.said().join()).toMatch(/cannot select database 3: NOPERM/)
    await proxy.missesForAWhile()
    expect(databasesOf(replica)).not.toContain('db0')
    expect(replica.cli('pubsub', 'channels', 'larder:*')).toBe('')
    allow(replica, LEAST)
    await expect.poll(proxy.caches).toBe(true)
    await expect.poll(() => replica.cli('pubsub', 'channels', 'larder:*')).toBe('larder:purges')
    expect(proxy.said().filter((line) => line.includes('NOPERM'))).toHaveLength(1)
  })

  test('each mistake is named, and a sentinel that is dead or mistaken is passed over', async ({ on }) => {
    const [{ uri, master, replica, sentinel }, other] = await Promise.all([own(startSentinel()), own(startSentinel())])
    const said = async (uri) => (await on(uri)).said()
    expect(await said(uri.replace('/site', '/shop'))).toEqual([down(/knows no master named "shop"/)])
    expect(await said(`${uri}/99`)).toEqual([down(/cannot select database 99/)])
    expect(await said(`redis://${sentinel.host}`)).toEqual([down(/unknown command/)])

    // The other sentinel takes a replica for the primary, and even one that takes writes.
    replica.cli('config', 'set', 'replica-read-only', 'no')
    other.sentinel.cli('sentinel', 'remove', 'site')
    other.sentinel.cli('sentinel', 'monitor', 'site', '127.0.0.1', replica.port, 2)
    await other.replica.kill()
    expect(await said(other.uri)).toEqual([down(/is a replica/)])
    const proxy = await on(`redis+sentinel://${other.replica.host},${other.sentinel.host},${sentinel.host}/site/5`)
    expect([await proxy.caches(), proxy.said(), databasesOf(master)]).toEqual([true, [], ['db5']])

    sentinel.cli('acl', 'setuser', 'default', '>secret')
    expect(await said(uri)).toEqual([down(/sentinel: .*NOAUTH.*sentinelPassword/)])
    expect(await said(`${uri}?sentinelPassword=hunter2`)).toEqual([down(/sentinel: .*WRONGPASS/)])
  })

  test('a sentinel that was only heard of stands in for the configured one', async ({ on }) => {
    const [{ uri, master, sentinel }, other] = await Promise.all([own(startSentinel()), own(startSentinel())])
    other.sentinel.cli('sentinel', 'remove', 'site')
    other.sentinel.cli('sentinel', 'monitor', 'site', '127.0.0.1', master.port, 2)
    await until(() => /^flags\nsentinel$/m.test(sentinel.cli('sentinel', 'sentinels', 'site')), 'the sentinels to meet')
    allow(master, LEAST)
    const proxy = await on(withSite(uri))
    await expect.poll(proxy.caches).toBe(true)
    await sentinel.kill()
    master.cli('client', 'kill', 'user', 'site')
    await expect.poll(proxy.caches).toBe(true)
  })
})
