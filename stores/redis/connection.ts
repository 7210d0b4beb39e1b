import type { Socket } from 'node:net'
import { AbstractConnector, type Cluster, Redis, type RedisOptions } from 'ioredis'
import { DeniedError } from '../contract.ts'
import type { Endpoint } from '../uri.ts'
import { causeOf } from './cause.ts'

/** Short, because a purge made during an outage reaches the other instances only after the reconnection. */
export const RETRY_DELAY = 100
const RESUBSCRIBE_DELAY = 5000

/** Makes a socket that has passed the handshake. `node` is the server that a cluster asks for. */
export type Dialer = (signal: AbortSignal, node: Endpoint) => Promise<Socket>

/** Makes ioredis take its sockets from `dialer`, and add no handshake, retry or reconnection of its own. */
export function clientOptions(dialer: Dialer, timeout: number): RedisOptions & { replyMapping?: 'legacy' } {
  class Connector extends AbstractConnector {
    readonly #node: Endpoint
    #attempt: AbortController | undefined

    constructor(options: unknown) {
      super(0)
      const { host, port } = options as Endpoint
      this.#node = { host, port }
    }

    async connect(): Promise<Socket> {
      this.#attempt = new AbortController()
      this.stream = await dialer(this.#attempt.signal, this.#node)
      return this.stream
    }

    override disconnect(): void {
      this.#attempt?.abort(new Error('Connection is closed.'))
      super.disconnect()
    }
  }

  return {
    Connector,
    protocol: 2,
    disableClientInfo: true,
    enableReadyCheck: false,
    maintNotifications: 'disabled',
    retryStrategy: null,
    autoResubscribe: false,
    // By default ioredis sends timed-out writes after it has reconnected.
    autoResendUnfulfilledCommands: false,
    commandTimeout: timeout,
    socketTimeout: timeout,
  }
}

export interface Connection<Client = Redis> {
  readonly client: Client
  close(): void
}

export type RedisClient = Redis | Cluster

/** One server, the primary behind sentinels, or a cluster. */
export interface Topology extends Connection<RedisClient> {
  /** A further connection, for the caller to close, on which to hear what `client` publishes. */
  openSubscriber(): Connection
}

/** A client that fails at once while it has no connection, and tries to get one at most every `interval`. */
export function keepConnected(dialer: Dialer, timeout: number, interval = RETRY_DELAY): Connection {
  const client = new Redis({ ...clientOptions(dialer, timeout), enableOfflineQueue: false, lazyConnect: true })
  let [timer, began]: [NodeJS.Timeout | undefined, number] = [undefined, 0]
  const attempt = (): void => {
    began = performance.now()
    client.connect().catch(() => {})
  }
  const retry = (): void => {
    timer = setTimeout(attempt, Math.max(began + interval - performance.now(), 0))
  }
  // Without a listener, ioredis prints errors to the console.
  client.on('error', () => {}).on('end', retry)
  attempt()
  return {
    client,
    close() {
      clearTimeout(timer)
      client.off('end', retry).disconnect()
    },
  }
}

export interface Listener {
  message(text: string): void
  /** What was published before this is lost. */
  subscribed?(): void
  denied(error: DeniedError): void
}

/** Subscribes after each reconnection, and asks again now and then if the server has denied it. */
export function subscribe({ client }: Connection, channel: string, listener: Listener): void {
  let timer: NodeJS.Timeout | undefined
  const attempt = (): void =>
    void client.subscribe(channel).then(listener.subscribed, (error: Error) => {
      if (client.status !== 'ready') return
      const cause = causeOf(error)
      if (cause instanceof DeniedError) listener.denied(cause)
      timer = setTimeout(attempt, RESUBSCRIBE_DELAY).unref()
    })
  client.on('message', (_, text: string) => listener.message(text))
  client.on('ready', attempt).on('end', () => clearTimeout(timer))
}
