import slotOf from 'cluster-key-slot'
import { Cluster } from 'ioredis'
import { type MetaStore, type StoreContext, type StoreUsage, totalUsage, writeTimeout } from '../contract.ts'
import type { Endpoint } from '../uri.ts'
import { causeOf, notConnected, reword } from './cause.ts'
import { connect, type RedisClient, reachMasters } from './connect.ts'
import type { RedisTarget } from './redis-uri.ts'
import { tlsOptions } from './tls.ts'

// Each script touches one key, so it runs on a cluster too.
const SCRIPTS = {
  // PEXPIRE with GT would need Redis 7, and does not say whether the key exists.
  larderKeep: `
    if redis.call('TOUCH', KEYS[1]) == 0 then return 0 end
    local ttl = tonumber(ARGV[1])
    if ttl > 0 and redis.call('PTTL', KEYS[1]) < ttl then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
    return 1`,
  // Once a script has written, Redis lets it go on past maxmemory. So the DEL gets a purge into a full server.
  larderSwap: `
    if redis.call('GET', KEYS[1]) ~= (ARGV[3] or false) then return 0 end
    redis.call('DEL', KEYS[1])
    redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
    return 1`,
}

const CHANNEL = 'purges'

type ScriptedClient = RedisClient &
  Record<keyof typeof SCRIPTS, (key: string, ...args: (Buffer | number)[]) => Promise<number>>

/** One Redis string for each key, each with a TTL. */
export class RedisStore implements MetaStore {
  readonly #client: ScriptedClient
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
    for (const [name, lua] of Object.entries(SCRIPTS)) client.defineCommand(name, { numberOfKeys: 1, lua })
    this.#client = client as ScriptedClient
    this.#prefix = `${prefix}:`
    client.on('error', (error: Error) => {
      // ioredis would go on in database 0.
      if (!error.message.includes('DB index')) return
      this.#fatal = error
      client.disconnect()
    })
  }

  async read(key: string): Promise<Buffer | undefined> {
    return (await this.#connected.getBuffer(this.#prefix + key).catch(reword)) ?? undefined
  }

  async write(key: string, value: Buffer, ttl: number): Promise<void> {
    await this.#connected.set(this.#prefix + key, value, 'PX', ttl).catch(reword)
  }

  async keep(key: string, ttl: number): Promise<boolean> {
    return (await this.#connected.larderKeep(this.#prefix + key, ttl).catch(reword)) === 1
  }

  async remove(key: string): Promise<void> {
    await this.#connected.del(this.#prefix + key).catch(reword)
  }

  readState(key: string): Promise<Buffer | undefined> {
    return this.read(key)
  }

  async swap(key: string, expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean> {
    const swapping = this.#connected.larderSwap(this.#prefix + key, next, ttl, ...(expected ? [expected] : []))
    return (await swapping.catch(reword)) === 1
  }

  announce(): void {
    this.#client.publish(this.#prefix + CHANNEL, '').catch(() => {})
  }

  /** Messages published while the subscriber reconnects are lost, so it counts each reconnection as one. */
  watch(onAnnouncement: () => void): void {
    const client = this.#client as RedisClient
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
    const client = this.#connected as RedisClient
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

  get #connected(): ScriptedClient {
    if (this.#fatal) throw this.#fatal
    if (this.#client.status !== 'ready') throw this.#trouble ?? notConnected()
    return this.#client
  }
}
