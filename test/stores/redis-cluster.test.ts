import slotOf from 'cluster-key-slot'
import { startRelay } from '../../scripts/relay.js'
import { describe, expect } from '../support/fixtures.ts'
import { valkeyServer } from '../support/programs.js'
import { startCluster, startNode, until } from '../support/servers.ts'
import { down, own, test } from '../support/store-log.ts'
import { openStore } from '../support/stores.ts'

const MINUTE = 60_000
const idOf = (node) => node.cli('cluster', 'myid')

/** A node that holds no slots, and so is one that Larder has no connection to. */
async function newcomerTo(servers, program) {
  const node = await own(startNode(undefined, program))
  for (const { port, busPort } of servers) node.cli('cluster', 'meet', '127.0.0.1', port, busPort)
  const knowsAll = (server) => server.cli('cluster', 'nodes').match(/master - /g).length === 4
  await until(
    () => [node, ...servers].every(knowsAll) && node.cli('cluster', 'info').includes('state:ok'),
    'the node to join',
  )
  return node
}

/** Begins to move the slots of all the keys there are to `target`, and returns the further steps. */
function migrate(servers, target) {
  const targetId = idOf(target)
  const moves = servers.flatMap((source) => {
    const keys = source.cli('keys', '*').split('\n').filter(Boolean)
    return keys.map((key) => ({ source, key, slot: slotOf(key) }))
  })
  for (const { source, slot } of moves) {
    expect(target.cli('cluster', 'setslot', slot, 'importing', idOf(source))).toBe('OK')
    expect(source.cli('cluster', 'setslot', slot, 'migrating', targetId)).toBe('OK')
  }
  return {
    moveKeys() {
      for (const { source, key } of moves)
        expect(source.cli('migrate', '127.0.0.1', target.port, key, 0, 5000)).toMatch(/^(OK|NOKEY)$/)
    },
    finish() {
      for (const { source, slot } of moves)
        for (const node of [target, source]) expect(node.cli('cluster', 'setslot', slot, 'node', targetId)).toBe('OK')
    },
  }
}

/** Puts a relay in front of each node, which the node then announces as its address. */
async function behindRelays(servers, option = 'cluster-announce-port') {
  const relays = await Promise.all(servers.map(({ port }) => own(startRelay(port))))
  for (const [index, server] of servers.entries()) server.cli('config', 'set', option, relays[index].port)
  const knowsRelays = (server) => relays.every(({ host }) => server.cli('cluster', 'nodes').includes(host))
  await until(() => servers.every(knowsRelays), 'the nodes to announce their relays')
  return relays
}

describe.for(['Redis', 'Valkey'])('%s', (name) => {
  test('pages, purges and swaps hold at each step of a migration to a new node', async ({ on }) => {
    const program = name === 'Redis' ? 'redis-server' : valkeyServer()
    const { uri, servers } = await own(startCluster(undefined, program))
    const target = await newcomerTo(servers, program)
    const [one, other, store] = [
      await on(uri),
      await on(uri, { hotSize: '1mb' }),
      await own(openStore(`${uri}?prefix=direct`)),
    ]
    const valueAt = (round) => (round > 0 ? Buffer.from(`${round}`) : undefined)
    let round = 0

    async function exercise() {
      const [before, next] = [valueAt(round), valueAt(++round)]
      // At once, so that some find the connection to the new node still being made.
      const calls = [
        store.swap('state', before, next, MINUTE),
        store.swapValue('value', before, next, MINUTE),
        store.exchangeFeed(`${round}`, undefined).then((lines) => lines.length === round),
        store.write('plain', next, MINUTE).then(() => store.keep('plain', 2 * MINUTE)),
      ]
      expect(await Promise.all(calls)).toEqual([true, true, true, true])
      expect([await store.readState('state'), await store.read('value')]).toEqual([next, next])

      await one.page('/kept')
      expect(await one.page('/kept')).toMatchObject({ body: 'v1', cache: expect.stringContaining('hit') })
      expect((await one.purge({ urls: ['http://site.test/purged'], soft: round % 2 === 0 })).status).toBe(200)
      await expect.poll(async () => (await one.page('/purged')).body).toBe(`v${round}`)
      await expect.poll(async () => (await other.page('/purged')).body).toBe(`v${round}`)
    }

    await exercise()
    const migration = migrate(servers, target)
    await exercise()
    migration.moveKeys()
    await exercise()
    migration.finish()
    await exercise()
    expect([...one.said(), ...other.said()]).toEqual([])
    expect(servers.map((server) => server.cli('info', 'errorstats')).join()).toContain('errorstat_ASK')
  })
})

test('a swap at a node that holds no slot yet is answered, although the slots are refreshed meanwhile', async () => {
  const { uri, servers } = await own(startCluster())
  const target = await newcomerTo(servers)
  const [relay] = await behindRelays([target, ...servers])
  const store = await own(openStore(uri))
  const [first, second] = [Buffer.from('first'), Buffer.from('second')]
  await store.swap('a', undefined, first, MINUTE)
  migrate(servers, target).moveKeys()
  const refreshes = () =>
    [target, ...servers].reduce(
      (sum, node) => sum + Number(/cluster\|slots:calls=(\d+)/.exec(node.cli('info', 'commandstats'))?.[1] ?? 0),
      0,
    )
  await store.read('a')
  // Only the swap's connection is held, because a refresh may ask this node too.
  const held = new Promise((resolve) => {
    relay.onReply = (client, bytes) =>
      bytes.toString().endsWith(':1\r\n') ? resolve([client.pause(), bytes]) : client.write(bytes)
  })
  const swapping = store.swap('a', first, second, MINUTE)
  const [connection, answer] = await held
  relay.onReply = undefined
  await expect.poll(refreshes).toBeGreaterThan(refreshes() + 1)
  connection.resume().write(answer)
  expect(await swapping).toBe(true)
  expect(target.cli('info', 'commandstats')).toContain('cmdstat_eval:calls=1,')
})

test('an ACL that forbids ASKING is named, and does not end the process', async ({ larderOn, backend }) => {
  const { uri, servers } = await own(startCluster())
  const target = await newcomerTo(servers)
  for (const node of [target, ...servers])
    node.cli('acl', 'setuser', 'site', 'on', '>hunter2', '~*', '&*', '+@all', '-asking', '-info', '-client')
  backend.serve('*')
  const running = larderOn(uri.replace('//', '//site:hunter2@'))
  const client = await running.client()
  migrate(servers, target).moveKeys()
  expect((await running.logged('store needs attention')).warning).toMatch(/slot moves: NOPERM .*'asking'/)
  expect((await client.get('/a')).status).toBe(200)
  expect(running.stderr).toBe('')
})

test('TRYAGAIN is tried again', async () => {
  const { servers } = await own(startCluster())
  const relays = await behindRelays(servers)
  const store = await own(openStore(`redis+cluster://${relays[0].host}`))
  // Redis says so only of commands with several keys, but a proxy in front of it may say so of any.
  let refusals = 3
  const holder = relays.find(({ host }) => host === store.shardOf('a'))
  holder.onRequest = (client, bytes, server) =>
    bytes.includes('larder:a') && refusals-- > 0 ? client.write('-TRYAGAIN rehashing\r\n') : server.write(bytes)
  expect([await store.swap('a', undefined, Buffer.from('a'), MINUTE), refusals]).toEqual([true, -1])
})

test('a cluster 90 ms away works with the default timeout, over TLS and with a password', async ({
  on,
  loopbackTls,
}) => {
  const { servers } = await own(startCluster(loopbackTls))
  const relays = await behindRelays(servers, 'cluster-announce-tls-port')
  for (const server of servers) server.cli('config', 'set', 'requirepass', 'hunter2')
  for (const relay of relays) relay.onReply = (client, bytes) => setTimeout(() => client.write(bytes), 90)
  const uri = `rediss+cluster://hunter2@${relays[0].host}?ca=${loopbackTls.cert}`
  const [one, other] = [await on(uri, { timeout: '250ms' }), await on(uri, { timeout: '250ms' })]
  // A busy machine may make a read late, which is a miss.
  await expect.poll(one.caches).toBe(true)
  await expect.poll(async () => (await other.page('/a')).cache).toContain('hit')
  const { body } = await other.page('/a')
  await one.purge({ all: true })
  await expect.poll(async () => (await other.page('/a')).body).not.toBe(body)
  expect([...one.said(), ...other.said()].filter((line) => !/no answer within 250 ms|is back/.test(line))).toEqual([])
})

test('each mistake about a cluster is named', async ({ on, farm }) => {
  const { uri, servers } = await own(startCluster())
  async function causes(uri) {
    const proxy = await on(uri)
    await proxy.missesForAWhile()
    await proxy.close()
    return proxy.said()
  }
  for (const { host } of servers) expect(await causes(`redis://${host}`)).toEqual([down(/needs redis\+cluster:/)])
  expect(await causes(`redis+cluster://${(await farm.server('redis')).host}`)).toEqual([
    down(/cluster support disabled/),
  ])
  for (const node of servers) node.cli('acl', 'setuser', 'site', 'on', '>hunter2', '~*', '&*', '+@all', '-cluster')
  expect(await causes(uri.replace('//', '//site:hunter2@'))).toEqual([down(/NOPERM .*'cluster/)])
  expect(await causes(uri.replace('//', '//site:wrong@'))).toEqual([down(/WRONGPASS/)])

  for (const node of servers) {
    node.cli('config', 'set', 'cluster-require-full-coverage', 'yes')
    node.cli('cluster', 'delslots', 0)
  }
  await until(() => servers.every((node) => node.cli('cluster', 'info').includes('state:fail')), 'the cluster to fail')
  const said = await causes(uri)
  expect(said.length).toBeLessThanOrEqual(servers.length)
  expect([...new Set(said)]).toEqual([down(/cluster-require-full-coverage no/)])
})
