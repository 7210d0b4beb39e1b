import type { Redis } from 'ioredis'
import type { Endpoint } from '../uri.ts'
import { connectCluster } from './cluster.ts'
import { type Connection, keepConnected, type Topology } from './connection.ts'
import { dial, type Handshake } from './handshake.ts'
import type { RedisTarget } from './redis-uri.ts'
import { Sentinels } from './sentinels.ts'

type Basics = Pick<Handshake, 'tls' | 'timeout' | 'warn'>

export function connect(target: RedisTarget, basics: Basics): Topology {
  const { topology, endpoints, logins, db, prefix } = target
  if (topology.kind === 'cluster') return connectCluster(endpoints, { ...basics, logins })
  const handshake = { ...basics, logins, db, spareKey: `${prefix}:probe` }
  if (topology.kind === 'single') return single(endpoints[0] as Endpoint, handshake)

  const clients: Redis[] = []
  const sentinels = new Sentinels(endpoints, topology.name, { ...basics, logins: topology.logins }, () => {
    for (const client of clients) client.disconnect(true)
  })
  const open = (): Connection => {
    const dialer = (signal: AbortSignal) => sentinels.dialPrimary({ ...handshake, checksRole: true }, signal)
    const connection = keepConnected(dialer, basics.timeout)
    clients.push(connection.client)
    return connection
  }
  const { client, close } = open()
  return {
    client,
    openSubscriber: open,
    close() {
      close()
      sentinels.close()
    },
  }
}

function single(endpoint: Endpoint, handshake: Handshake): Topology {
  const open = (): Connection => keepConnected((signal) => dial(endpoint, handshake, signal), handshake.timeout)
  return { ...open(), openSubscriber: open }
}
