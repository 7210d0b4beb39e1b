import { Cluster, type Redis } from 'ioredis'
import { DeniedError } from '../contract.ts'
import type { Endpoint } from '../uri.ts'
import { causeOf } from './cause.ts'
import { clientOptions, keepConnected, RETRY_DELAY, type Topology } from './connection.ts'
import { dial, type Handshake } from './handshake.ts'

export function connectCluster(endpoints: readonly Endpoint[], handshake: Handshake): Topology {
  const { timeout, warn } = handshake
  const client = new Cluster([...endpoints], {
    redisOptions: clientOptions((signal, node) => dial(node, handshake, signal), timeout),
    // Without the queue, commands fail while the connection to their node is being made, as when a slot moves to a
    // new node. The store sends nothing while the whole cluster is out of reach.
    enableOfflineQueue: true,
    commandTimeoutIncludesOfflineQueue: true,
    // The shards that are up go on serving while one is down.
    enableReadyCheck: false,
    clusterRetryStrategy: () => RETRY_DELAY,
    // A retry goes to any node, and so takes two of these.
    maxRedirections: 8,
    retryDelayOnFailover: 10,
    retryDelayOnTryAgain: 10,
    retryDelayOnClusterDown: 0,
    // Each refresh makes a new connection, which takes several round trips. Its own deadlines name the cause.
    slotsRefreshTimeout: 2 * timeout,
    slotsRefreshInterval: 1000,
    // A certificate names the host, not its address.
    dnsLookup: (host, done) => done(null, host),
  })
  client.on('+node', (node: Redis) => {
    catchAsking(node, warn)
    finishBeforeLeaving(node, client)
  })

  // Any node hears all messages. The cluster's own subscriber would not use our handshake.
  let turn = Math.floor(Math.random() * 1000)
  const nextNode = (): Endpoint => {
    const nodes = [...client.nodes().map(({ options }) => options as Endpoint), ...endpoints]
    const { host, port } = nodes[turn++ % nodes.length] as Endpoint
    return { host, port }
  }
  return {
    client,
    openSubscriber: () => keepConnected((signal) => dial(nextNode(), handshake, signal), timeout),
    close: () => client.disconnect(),
  }
}

/** ioredis leaves the promise of ASKING unhandled, so its failure would end the process. */
function catchAsking(node: Redis, warn: Handshake['warn']): void {
  const asking = node.asking.bind(node)
  node.asking = () =>
    asking().catch((error: Error) => {
      const cause = causeOf(error)
      if (error.name === 'ReplyError' && cause instanceof DeniedError)
        warn(`keys cannot be reached while their slot moves: ${cause.message}`)
      return 'OK'
    })
}

/**
 * With each refresh ioredis hangs up on the nodes that hold no slot, such as one that is importing its first, and sends
 * their unanswered commands again. A swap would then fail against its own value. QUIT waits for the answers.
 */
function finishBeforeLeaving(node: Redis, cluster: Cluster): void {
  const disconnect = node.disconnect.bind(node)
  node.disconnect = (reconnect) => {
    node.disconnect = disconnect
    if (reconnect || cluster.status !== 'ready' || node.status === 'wait') return disconnect(reconnect)
    void node.quit().catch(() => disconnect())
  }
}
