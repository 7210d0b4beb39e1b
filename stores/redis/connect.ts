import { isIP } from 'node:net'
import type { ConnectionOptions } from 'node:tls'
import { Cluster, Redis, type RedisOptions } from 'ioredis'
import { writeTimeout } from '../contract.ts'
import type { Endpoint } from '../uri.ts'
import type { RedisTarget } from './redis-uri.ts'

export type RedisClient = Redis | Cluster

/** Short, because a purge made during an outage reaches the other instances only after the reconnection. */
const RETRY_DELAY = 100

/** A client that fails at once while it has no connection, and keeps trying to get one. */
export function connect(target: RedisTarget, tls: ConnectionOptions | undefined, timeout: number): RedisClient {
  const { topology, endpoints, username, password, db } = target
  const patience = writeTimeout(timeout)
  const common = {
    username,
    password,
    tls,
    // By default ioredis queues commands for over a minute, and sends timed-out writes after it has reconnected.
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
    commandTimeout: patience,
    socketTimeout: patience,
    connectTimeout: patience,
    disconnectTimeout: 0,
  } satisfies RedisOptions

  if (topology.kind === 'cluster') {
    return new Cluster([...endpoints], {
      redisOptions: common,
      // A cluster has an offline queue of its own.
      enableOfflineQueue: false,
      // The shards that are up go on serving while one is down.
      enableReadyCheck: false,
      clusterRetryStrategy: () => RETRY_DELAY,
      maxRedirections: 3,
      retryDelayOnFailover: 10,
      retryDelayOnClusterDown: 10,
      slotsRefreshTimeout: timeout,
      slotsRefreshInterval: 1000,
      // A certificate names the host, not its address.
      dnsLookup: (host, done) => done(null, host),
    })
  }

  const standalone = {
    ...common,
    db,
    enableOfflineQueue: false,
    retryStrategy: () => RETRY_DELAY,
    // A master that has become a replica keeps its connections.
    reconnectOnError: (error: Error) => error.message.includes('READONLY'),
  } satisfies RedisOptions
  if (topology.kind === 'single') {
    const { host, port } = endpoints[0] as Endpoint
    return new Redis({ ...standalone, host, port, tls: tls && { ...tls, servername: isIP(host) ? undefined : host } })
  }
  return new Redis({
    ...standalone,
    sentinels: [...endpoints],
    name: topology.name,
    sentinelPassword: topology.password,
    sentinelTLS: tls,
    enableTLSForSentinelMode: tls !== undefined,
    sentinelCommandTimeout: patience,
    sentinelRetryStrategy: () => RETRY_DELAY,
    sentinelReconnectStrategy: () => 1000,
    failoverDetector: true,
  })
}

/** A cluster connects to a node for its first command, and fails others until that is done. Never rejects. */
export async function reachMasters(client: RedisClient): Promise<void> {
  if (client instanceof Cluster) await Promise.allSettled(client.nodes('master').map((node) => node.ping()))
}
