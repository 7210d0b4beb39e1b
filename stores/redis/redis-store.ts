import slotOf from 'cluster-key-slot'
import { Cluster } from 'ioredis'
import {
  DeniedError,
  FEED_KEY,
  type MetaStore,
  type StoreContext,
  type StoreUsage,
  totalUsage,
  writeTimeout,
} from '../contract.ts'
import { gatherWrites } from '../gather.ts'
import { ADDRESS_HINT, causeOf, lostConnection, ReplicaError } from './cause.ts'
import { connect } from './connect.ts'
import { type Connection, type RedisClient, subscribe, type Topology } from './connection.ts'
import type { RedisTarget } from './redis-uri.ts'
import { EXCHANGE_FEED, KEEP, NO_LINE, SWAP, SWAP_VALUE } from './scripts.ts'
import { tlsFor } from './tls.ts'

const CHANNEL = 'purges'

/** One Redis string for each key, each with a TTL. */
export class RedisStore implements MetaStore {
  readonly keepsOrder: boolean
  /** Not on a cluster, where the keys lie on different servers. */
  readonly readValues: MetaStore['readValues']
  readonly #topology: Topology
  readonly #client: RedisClient
  readonly #prefix: string
  readonly #warn: (message: string) => void
  /** Why there is no connection, which says more than the error of a command that found none. */
  #trouble: Error | undefined = new Error(`not connected; ${ADDRESS_HINT}`)
  #subscriber: Connection | undefined
  #takesMget = false

  /** Gives the first connection a moment, so that a healthy start does not begin with an outage. */
  static async open(target: RedisTarget, { timeout, baseDir, warn = () => {} }: StoreContext): Promise<RedisStore> {
    const patience = writeTimeout(timeout)
    const topology = connect(target, { tls: tlsFor(target, baseDir), timeout: patience, warn })
    const store = new RedisStore(topology, target.prefix, warn)
    await new Promise((resolve) => {
      // A cluster or a sentinel must first be asked where to connect.
      const timer = setTimeout(resolve, target.topology.kind === 'single' ? patience / 2 : patience)
      const settle = (): void => resolve(clearTimeout(timer))
      topology.client.on('ready', () => store.#prepare().then(settle))
      topology.client.once('error', settle)
    })
    return store
  }

  private constructor(topology: Topology, prefix: string, warn: (message: string) => void) {
    const { client } = topology
    const isOneServer = !(client instanceof Cluster)
    this.keepsOrder = isOneServer
    this.readValues = isOneServer ? (keys) => this.#readValues(keys) : undefined
    this.#topology = topology
    this.#client = client
    this.#prefix = `${prefix}:`
    this.#warn = warn
    client.on('ready', () => {
      this.#trouble = undefined
    })
    client.on('error', (error: Error) => {
      this.#trouble = causeOf(error)
    })
  }

  async read(key: string): Promise<Buffer | undefined> {
    return (await this.#connected.getBuffer(this.#prefix + key).catch(this.#missIfWrongType)) ?? undefined
  }

  async write(key: string, value: Buffer, ttl: number): Promise<void> {
    await this.#connected.set(this.#prefix + key, value, 'PX', ttl).catch(this.#fail)
  }

  async keep(key: string, ttl: number): Promise<boolean> {
    return (await this.#run(KEEP, key, ttl)) === 1
  }

  async remove(key: string): Promise<void> {
    await this.#connected.del(this.#prefix + key).catch(this.#fail)
  }

  readState(key: string): Promise<Buffer | undefined> {
    return this.read(key)
  }

  async swap(key: string, expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean> {
    return (await this.#run(SWAP, key, next, ttl, ...(expected ? [expected] : []))) === 1
  }

  async swapValue(key: string, expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean> {
    return (await this.#run(SWAP_VALUE, key, next, ttl, ...(expected ? [expected] : []))) === 1
  }

  async exchangeFeed(line: string | undefined, from: string | undefined): Promise<string[]> {
    const args = [line, from].map((text) => Buffer.from(text ?? NO_LINE, 'latin1'))
    const lines = (await this.#run(EXCHANGE_FEED, FEED_KEY, ...args)) as Buffer[]
    return lines.map((bytes) => bytes.toString('latin1'))
  }

  announce(): void {
    if (this.#client.status !== 'ready') return
    this.#client.publish(this.#prefix + CHANNEL, '').catch((error: Error) => this.#lackMessages(causeOf(error)))
  }

  /** Messages published while the subscriber reconnects are lost, so it counts each reconnection as one. */
  watch(onAnnouncement: () => void): void {
    this.#subscriber = this.#topology.openSubscriber()
    subscribe(this.#subscriber, this.#prefix + CHANNEL, {
      message: onAnnouncement,
      subscribed: onAnnouncement,
      denied: (error) => this.#lackMessages(error),
    })
  }

  shardOf(key: string): string {
    return (this.#client instanceof Cluster && this.#client.slots[slotOf(this.#prefix + key)]?.[0]) || ''
  }

  async usage(): Promise<StoreUsage> {
    const client = this.#connected
    const servers = client instanceof Cluster ? client.nodes('master') : [client]
    const infos = await Promise.all(servers.map((server) => server.info('memory'))).catch((error: Error) => {
      const cause = causeOf(error)
      if (error.name === 'ReplyError' && cause instanceof DeniedError)
        this.#warn(`its size is unknown: ${cause.message}`)
      throw cause
    })
    const parts = infos.map((info) => {
      const figure = (name: string): number => Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(info)?.[1])
      return { size: figure('used_memory'), capacity: figure('maxmemory') }
    })
    return totalUsage(parts)
  }

  async close(): Promise<void> {
    this.#subscriber?.close()
    this.#topology.close()
  }

  /** Never rejects. */
  async #prepare(): Promise<void> {
    const client = this.#client
    // A cluster connects to a node only for its first command, which would then be late.
    if (client instanceof Cluster)
      return void (await Promise.allSettled(client.nodes('master').map((node) => node.ping())))
    // A cluster of one shard, or behind one address, passes for a single server but refuses keys of different slots.
    this.#takesMget = false
    this.#takesMget = await client.mget(`${this.#prefix}probe`, this.#prefix + FEED_KEY).then(
      () => true,
      () => false,
    )
  }

  async #readValues(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    if (!this.#takesMget || keys.length === 0) return Promise.all(keys.map((key) => this.read(key)))
    const values = await this.#connected.mgetBuffer(keys.map((key) => this.#prefix + key)).catch(this.#fail)
    return values.map((value) => value ?? undefined)
  }

  /** Not EVALSHA: sent again after a NOSCRIPT, a script would take effect after the calls that were made behind it. */
  #run(script: string, key: string, ...args: (Buffer | number)[]): Promise<unknown> {
    return this.#connected.callBuffer('eval', script, 1, this.#prefix + key, ...args).catch(this.#fail)
  }

  get #connected(): RedisClient {
    if (this.#trouble || this.#client.status !== 'ready') throw this.#trouble ?? lostConnection()
    // ioredis's own pipelining would hold a command back until those before it are answered.
    if (!(this.#client instanceof Cluster)) gatherWrites(this.#client.stream)
    return this.#client
  }

  readonly #fail = (error: Error): never => {
    const cause = causeOf(error)
    // A primary that has become a replica keeps its connections. By now its name may lead to the new one.
    if (cause instanceof ReplicaError && !(this.#client instanceof Cluster)) {
      this.#trouble = cause
      this.#client.disconnect(true)
    }
    throw this.#trouble instanceof DeniedError ? this.#trouble : cause
  }

  /** The write that follows the miss replaces the key, whatever its type. */
  readonly #missIfWrongType = (error: Error): null => (error.message.startsWith('WRONGTYPE') ? null : this.#fail(error))

  #lackMessages({ message }: Error): void {
    if (/^(NOPERM|ERR unknown command) /.test(message))
      this.#warn(
        `purges take up to a second to reach other instances, without PUBLISH and SUBSCRIBE on ${this.#prefix}${CHANNEL}`,
      )
  }
}
