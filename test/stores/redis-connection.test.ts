import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { describe, expect, test } from '../support/fixtures.ts'
import { certificate, startCluster, startRedis, startRedisWith, startSentinel } from '../support/servers.ts'
import { openStore } from '../support/stores.ts'

const STARTERS = {
  async 'one server'(tls) {
    const server = await startRedisWith(tls)
    return { servers: [server], uri: `rediss://${server.host}`, close: () => server.close() }
  },
  Cluster: startCluster,
  Sentinel: startSentinel,
}

async function opened(uri) {
  const store = await openStore(uri)
  onTestFinished(() => store.close())
  return store
}

const refusal = async (uri) => (await opened(uri)).read('a').catch(({ message }) => message)

describe.for(Object.keys(STARTERS))('%s', (kind) => {
  test('is reached by TLS under its name, and each mistake in the URI is named', async ({ folder }) => {
    // Clusters and sentinels announce their servers by address, which this certificate does not have.
    const tls = certificate(folder, 'localhost')
    const group = await STARTERS[kind](tls)
    onTestFinished(() => group.close())
    const named = group.uri.replaceAll('127.0.0.1', 'localhost')
    const uri = `${named}?ca=${tls.cert}`

    const [store, other] = [await opened(uri), await opened(uri)]
    for (const key of ['a', 'b', 'c']) {
      await store.write(key, Buffer.from(key), 60_000)
      expect(String(await other.read(key))).toBe(key)
    }
    let heard = 0
    await new Promise((subscribed) => other.watch(() => subscribed(heard++)))
    store.announce()
    await expect.poll(() => heard).toBeGreaterThan(1)

    expect(await refusal(named)).toMatch(/self.signed certificate/)
    expect(await refusal(`${group.uri}?ca=${tls.cert}`)).toMatch(/does not match certificate/)
    for (const server of group.servers.filter((server) => server !== group.sentinel))
      server.cli('config', 'set', 'requirepass', 'right')
    expect(await refusal(uri.replace('//', '//:wrong@'))).toMatch(/WRONGPASS/)
    await group.close()
    expect(await refusal(`${group.uri}?ca=${tls.cert}`)).toMatch(/ECONNREFUSED/)
  })
})

test('a command that loses its connection says so', async () => {
  const server = await startRedis()
  onTestFinished(() => server.close())
  const store = await opened(`redis://${server.host}`)
  server.freeze()
  const reading = store.read('a').catch(({ message }) => message)
  await server.kill()
  expect(await reading).toBe('the connection was lost or could not be made')
})

test('a cluster that has just opened takes a burst of commands, although one node is slow', async () => {
  const { uri, servers, close } = await startCluster()
  onTestFinished(close)
  const store = await opened(uri)
  const keys = Array.from({ length: 30 }, (_, index) => `${index}`)
  servers[0].freeze()
  // Longer than ioredis goes on retrying.
  setTimeout(() => servers[0].thaw(), 200)
  const reads = await Promise.all(keys.map((key) => store.read(key)))
  expect(reads).toEqual(keys.map(() => undefined))
})

test('an announced server with a trusted certificate for another name is refused', async ({ folder }) => {
  const [own, other] = [certificate(folder, 'localhost'), certificate(folder, 'other.test')]
  const both = join(folder, 'both.pem')
  writeFileSync(both, [own, other].map(({ cert }) => readFileSync(cert)).join(''))
  const { uri, master, close } = await startSentinel(own)
  onTestFinished(close)
  master.cli('config', 'set', 'tls-cert-file', other.cert, 'tls-key-file', other.key)
  expect(await refusal(`${uri.replace('127.0.0.1', 'localhost')}?ca=${both}`)).toMatch(/does not match certificate/)
})
