import slotOf from 'cluster-key-slot'
import { Cluster } from 'ioredis'
import { FEED_KEY, type MetaStore, type StoreContext, type StoreUsage, totalUsage, writeTimeout } from '../contract.ts'
import { gatherWrites } from '../gather.ts'
import type { Endpoint } from '../uri.ts'
import { causeOf, notConnected, reword } from './cause.ts'
import { connect, type RedisClient, reachMasters } from './connect.ts'
import type { RedisTarget } from './redis-uri.ts'
import { EXCHANGE_FEED, KEEP, NO_LINE, SWAP, SWAP_VALUE } from './scripts.ts'
import { tlsOptions } from './tls.ts'

const CHANNEL = 'purges'

/** One Redis string for each key, each with a TTL. */
export class RedisStore implements MetaStore {
  readonly keepsOrder: boolean
  /** Not on a cluster, where the keys lie on different servers. */
  readonly readValues: MetaStore['readValues']
  readonly #client: RedisClient
  readonly #prefix: string
  /** Why there is no connection, which says more than the error of a command that found none. */
  #trouble: Error | undefined
  #subscriber: RedisClient | undefined
  #fatal: Error | undefined

  /** Gives the first connection a moment, so that a healthy start does not begin with an outage. */
  static async open(target: RedisTarget, { timeout, baseDir }: StoreContext): Promise<RedisStore> {
    const tls = tlsOptions(target, baseDir)
    const client = connect(target, tls, timeout)
    const store = new RedisStore(client, target.prefix)
    await new Promise((resolve) => {
      const moment = writeTimeout(timeout) / 2
      const timer = setTimeout(resolve, moment)
      const settle = (): void => resolve(clearTimeout(timer))
      client.on('ready', () => reachMasters(client).then(settle))
      client.on('error', async (error: Error) => {
        store.#trouble = await causeOf(error, target.endpoints[0] as Endpoint, tls, moment)
        settle()
      })
    })
    return store
  }

  private constructor(client: RedisClient, prefix: string) {
    const isOneServer = !(client instanceof Cluster)
    this.keepsOrder = isOneServer
    this.readValues = isOneServer ? (keys) => this.#readValues(keys) : undefined
    this.#client = client
    this.#prefix = `${prefix}:`
    client.on('error', (error: Error) => {
      // ioredis would go on in database 0.
      if (!error.message.includes('DB index')) return
      this.#fatal = error
      client.disconnect()
    })
  }

  async read(key: string): Promise<Buffer | undefined> {
    return (await this.#connected.getBuffer(this.#prefix + key).catch(missIfWrongType)) ?? undefined
  }

  async write(key: string, value: Buffer, ttl: number): Promise<void> {
    await this.#connected.set(this.#prefix + key, value, 'PX', ttl).catch(reword)
  }

  async keep(key: string, ttl: number): Promise<boolean> {
    return (await this.#run(KEEP, key, ttl)) === 1
  }

  async remove(key: string): Promise<void> {
    await this.#connected.del(this.#prefix + key).catch(reword)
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
    this.#client.publish(this.#prefix + CHANNEL, '').catch(() => {})
  }

  /** Messages published while the subscriber reconnects are lost, so it counts each reconnection as one. */
  watch(onAnnouncement: () => void): void {
    const client = this.#client
    const subscriber = client instanceof Cluster ? client.duplicate() : client.duplicate({ autoResubscribe: false })
    this.#subscriber = subscriber
    subscriber.on('error', () => {})
    subscriber.on('message', onAnnouncement)
    subscriber.on('ready', () => subscriber.subscribe(this.#prefix + CHANNEL).then(onAnnouncement, () => {}))
  }

  shardOf(key: string): string {
    return (this.#client instanceof Cluster && this.#client.slots[slotOf(this.#prefix + key)]?.[0]) || ''
  }

  async usage(): Promise<StoreUsage> {
    const client = this.#connected
    const servers = client instanceof Cluster ? client.nodes('master') : [client]
    const parts = (await Promise.all(servers.map((server) => server.info('memory')))).map((info) => {
      const figure = (name: string): number => Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(info)?.[1])
      return { size: figure('used_memory'), capacity: figure('maxmemory') }
    })
    return totalUsage(parts)
  }

  async close(): Promise<void> {
    this.#client.disconnect()
    this.#subscriber?.disconnect()
  }

  async #readValues(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    if (keys.length === 0) return []
    const values = await this.#connected.mgetBuffer(keys.map((key) => this.#prefix + key)).catch(reword)
    return values.map((value) => value ?? undefined)
  }

  /** Not EVALSHA: sent again after a NOSCRIPT, a script would take effect after the calls that were made behind it. */
  #run(script: string, key: string, ...args: (Buffer | number)[]): Promise<unknown> {
    return this.#connected.callBuffer('eval', script, 1, this.#prefix + key, ...args).catch(reword)
  }

  get #connected(): RedisClient {
    if (this.#fatal) throw this.#fatal
    if (this.#client.status !== 'ready') throw this.#trouble ?? notConnected()
    // ioredis's own pipelining would hold a command back until those before it are answered.
    if (!(this.#client instanceof Cluster)) gatherWrites(this.#client.stream)
    return this.#client
  }
}

/** The write that follows the miss replaces the key, whatever its type. */
function missIfWrongType(error: Error): null {
  return error.message.startsWith('WRONGTYPE') ? null : reword(error)
}
