import { hash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import {
  isExpected,
  type MetaStore,
  type StoreContext,
  type StoreUsage,
  totalUsage,
  writeTimeout,
} from '../contract.ts'
import { type Endpoint, nameOf } from '../uri.ts'
import { type Command, Link } from './link.ts'
import { usageAt } from './usage.ts'

const [GET, SET, ADD, DELETE] = [0, 1, 2, 4]
const [OK, NOT_FOUND, EXISTS] = [0, 1, 2]

/** memcached takes any greater expiry for a Unix time. */
const MOST_RELATIVE = 30 * 86_400
const LONG_AGO = MOST_RELATIVE + 1
const NEVER = 0

// An item is the CRC-32 of its key and the rest, the time of expiry in milliseconds as a double, and the value.
const HEADER_SIZE = 12

interface Item {
  /** Undefined if the item is damaged. */
  readonly value: Buffer | undefined
  readonly expires: number
  readonly cas: Buffer
}

/** One item for each key, spread over the servers by rendezvous hashing: a change of servers moves only their share. */
export class MemcachedStore implements MetaStore {
  readonly #links: ReadonlyMap<string, Link>
  readonly usage: () => Promise<StoreUsage>
  readonly #namespace: string
  readonly #now: () => number

  constructor(endpoints: readonly Endpoint[], namespace: string, { timeout, now }: StoreContext) {
    this.#links = new Map(endpoints.map((endpoint) => [nameOf(endpoint), new Link(endpoint, writeTimeout(timeout))]))
    this.usage = async () => totalUsage(await Promise.all(endpoints.map((endpoint) => usageAt(endpoint, timeout))))
    this.#namespace = namespace
    this.#now = now
  }

  async read(key: string): Promise<Buffer | undefined> {
    return (await this.#get(key))?.value
  }

  async write(key: string, value: Buffer, ttl: number): Promise<void> {
    await this.#put(SET, key, value, ttl, undefined)
  }

  async keep(key: string, ttl: number): Promise<boolean> {
    // Adding an item that has already expired tests for one, and counts as a use of it, without moving its bytes.
    if (ttl === 0) return (await this.#send({ opcode: ADD, key, extras: extrasFor(LONG_AGO) })).header.status === EXISTS
    // TOUCH would be cheaper, but could shorten a lifetime: memcached does not tell the present one.
    for (;;) {
      const item = await this.#get(key)
      if (!item?.value) return false
      if (item.expires >= this.#now() + ttl || (await this.#put(SET, key, item.value, ttl, item.cas))) return true
    }
  }

  async remove(key: string): Promise<void> {
    await this.#send({ opcode: DELETE, key })
  }

  readState(key: string): Promise<Buffer | undefined> {
    return this.read(key)
  }

  async swap(key: string, expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean> {
    if (!expected && (await this.#put(ADD, key, next, ttl, undefined))) return true
    // What stopped the ADD may be a damaged item, which counts as absent.
    const item = await this.#get(key)
    if (!isExpected(item?.value, expected)) return false
    // With a zero there, the swap would overwrite unconditionally and could lose a purge.
    if (item?.cas.every((byte) => byte === 0)) throw new Error('memcached runs without CAS (-C), which purges need')
    return this.#put(item ? SET : ADD, key, next, ttl, item?.cas)
  }

  swapValue(key: string, expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean> {
    return this.swap(key, expected, next, ttl)
  }

  shardOf(key: string): string {
    const names = [...this.#links.keys()]
    if (names.length === 1) return names[0] as string
    const scores = names.map((name) => hash('sha256', `${name} ${key}`))
    return names[scores.indexOf(scores.toSorted()[0] as string)] as string
  }

  async close(): Promise<void> {
    for (const link of this.#links.values()) link.close()
  }

  async #get(key: string): Promise<Item | undefined> {
    const { header, val } = await this.#send({ opcode: GET, key })
    if (header.status !== OK) return undefined
    const value = val.subarray(HEADER_SIZE)
    const intact = val.length >= HEADER_SIZE && val.readUInt32BE(0) === checksum(key, val, value)
    return {
      value: intact ? value : undefined,
      expires: intact ? val.readDoubleBE(4) : 0,
      cas: header.cas,
    }
  }

  async #put(opcode: number, key: string, value: Buffer, ttl: number, cas: Buffer | undefined): Promise<boolean> {
    const head = Buffer.alloc(HEADER_SIZE)
    head.writeDoubleBE(this.#now() + ttl, 4)
    head.writeUInt32BE(checksum(key, head, value), 0)
    const { header } = await this.#send({ opcode, key, extras: extrasFor(expiryFor(ttl)), value: [head, value], cas })
    return header.status === OK
  }

  async #send(command: Command): ReturnType<Link['send']> {
    const link = this.#links.get(this.shardOf(command.key)) as Link
    const response = await link.send({ ...command, key: `${this.#namespace}:${command.key}` })
    if (![OK, NOT_FOUND, EXISTS].includes(response.header.status)) throw new Error(`memcached refused: ${response.val}`)
    return response
  }
}

function checksum(key: string, head: Buffer, value: Buffer): number {
  const start = crc32(head.subarray(4, HEADER_SIZE), crc32(key))
  // Node 20 gives 0 for some empty buffers, whatever it starts from.
  return value.length > 0 ? crc32(value, start) : start
}

function expiryFor(ttl: number): number {
  // memcached's clock ticks once a second, so an item may go up to a second early.
  const seconds = Math.ceil(ttl / 1000) + 1
  if (seconds <= MOST_RELATIVE) return seconds
  const time = Math.ceil(Date.now() / 1000) + seconds
  return time < 2 ** 31 ? time : NEVER
}

/** Four bytes of flags, and the expiry. */
function extrasFor(expiry: number): Buffer {
  const extras = Buffer.alloc(8)
  extras.writeUInt32BE(expiry, 4)
  return extras
}
