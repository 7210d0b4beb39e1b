import type { Socket } from 'node:net'
import { Redis } from 'ioredis'
import { DeniedError } from '../contract.ts'
import { type Endpoint, nameOf } from '../uri.ts'
import { causeOf, prefixed } from './cause.ts'
import { type Connection, clientOptions, keepConnected, subscribe } from './connection.ts'
import { dial, type Handshake } from './handshake.ts'

const MOST_DISCOVERED = 10
const WATCH_RETRY_DELAY = 1000

/** Finds the primary by its name. ioredis can do so too, but gives all sentinels one TLS name and hides their errors. */
export class Sentinels {
  readonly #configured: readonly Endpoint[]
  readonly #name: string
  readonly #handshake: Handshake
  readonly #onFailover: () => void
  /** The one that was last of use comes first. */
  #known: readonly Endpoint[]
  readonly #watches = new Map<string, Connection>()

  constructor(configured: readonly Endpoint[], name: string, handshake: Handshake, onFailover: () => void) {
    this.#configured = configured
    this.#known = configured
    this.#name = name
    this.#handshake = handshake
    this.#onFailover = onFailover
  }

  /** A sentinel that is cut off may name a former primary, so the next is asked if the server is of no use. */
  async dialPrimary(handshake: Handshake, signal: AbortSignal): Promise<Socket> {
    const ofSentinels: Error[] = []
    const ofPrimaries = new Map<string, Error>()
    for (const sentinel of this.#known) {
      const answer = await this.#ask(sentinel, signal).catch((error: Error) => void ofSentinels.push(error))
      signal.throwIfAborted()
      if (!answer || ofPrimaries.has(nameOf(answer.primary))) continue
      this.#follow([sentinel, ...this.#configured, ...answer.others])
      try {
        return await dial(answer.primary, handshake, signal)
      } catch (error) {
        ofPrimaries.set(nameOf(answer.primary), error as Error)
      }
    }
    throw [...ofPrimaries.values()][0] ?? ofSentinels.find((error) => error instanceof DeniedError) ?? ofSentinels[0]
  }

  close(): void {
    this.#follow([])
  }

  async #ask(sentinel: Endpoint, signal: AbortSignal): Promise<{ primary: Endpoint; others: Endpoint[] }> {
    const socket = await dial(sentinel, this.#handshake, signal).catch((error: Error) => {
      if (!/NOAUTH|WRONGPASS/.test(error.message)) throw prefixed('sentinel', error)
      throw new DeniedError(`sentinel: ${error.message} (sentinels are given ?sentinelPassword=)`)
    })
    const client = new Redis(clientOptions(async () => socket, this.#handshake.timeout)).on('error', () => {})
    const hangUp = (): void => void socket.destroy()
    signal.addEventListener('abort', hangUp)
    try {
      const [address, others] = await Promise.all([
        client.call('sentinel', 'get-master-addr-by-name', this.#name) as Promise<[string, string] | null>,
        // The configured sentinels will do if an ACL forbids this.
        (client.call('sentinel', 'sentinels', this.#name) as Promise<string[][]>).catch(() => []),
      ])
      if (!address) throw new DeniedError(`it knows no master named "${this.#name}"`)
      return { primary: { host: address[0], port: Number(address[1]) }, others: connectedAmong(others) }
    } catch (error) {
      throw prefixed(`sentinel: ${nameOf(sentinel)}`, causeOf(error as Error))
    } finally {
      signal.removeEventListener('abort', hangUp)
      hangUp()
    }
  }

  /** Listens to these sentinels and no others, since a former primary may keep its connections. */
  #follow(sentinels: readonly Endpoint[]): void {
    const wanted = new Map(sentinels.map((sentinel) => [nameOf(sentinel), sentinel]))
    this.#known = [...wanted.values()]
    for (const [name, watch] of this.#watches) {
      if (wanted.has(name)) continue
      watch.close()
      this.#watches.delete(name)
    }
    for (const [name, sentinel] of wanted) if (!this.#watches.has(name)) this.#watches.set(name, this.#watch(sentinel))
  }

  #watch(sentinel: Endpoint): Connection {
    const { timeout, warn } = this.#handshake
    const watch = keepConnected((signal) => dial(sentinel, this.#handshake, signal), timeout, WATCH_RETRY_DELAY)
    subscribe(watch, '+switch-master', {
      // The name is followed by the old address and the new.
      message: (text) => text.split(' ').slice(0, -4).join(' ') === this.#name && this.#onFailover(),
      denied: ({ message }) => warn(`a failover is noticed late, without the sentinels' messages: ${message}`),
    })
    return watch
  }
}

/** Each sentinel is described by a flat list of names and values. */
function connectedAmong(sentinels: readonly string[][]): Endpoint[] {
  const field = (list: string[], name: string): string =>
    list[list.findIndex((item, at) => at % 2 === 0 && item === name) + 1] as string
  return sentinels
    .filter((list) => !field(list, 'flags').includes('disconnected'))
    .slice(0, MOST_DISCOVERED)
    .map((list) => ({ host: field(list, 'ip'), port: Number(field(list, 'port')) }))
}
