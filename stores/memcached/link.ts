import type { Socket } from 'node:net'
import memjs, { type Client, type Response, type Server } from 'memjs'
import { gatherWrites } from '../gather.ts'
import type { Endpoint } from '../uri.ts'

export interface Command {
  readonly opcode: number
  readonly key: string
  readonly extras?: Buffer
  readonly value?: Buffer
  readonly cas?: Buffer | undefined
}

const CAS_OFFSET = 16

/**
 * The connection to one memcached server. After any transport error the memjs client is thrown away: its receive
 * buffer would survive the reconnect, and the next reply would be read with the wrong bytes in front.
 */
export class Link {
  readonly #endpoint: Endpoint
  readonly #timeout: number
  #current: { client: Client; server: Server } | undefined
  #socket: Socket | undefined
  #sequence = 0

  constructor(endpoint: Endpoint, timeout: number) {
    this.#endpoint = endpoint
    this.#timeout = timeout
  }

  send({ opcode, key, extras, value, cas }: Command): Promise<Response> {
    this.#current ??= this.#connect()
    const { client, server } = this.#current
    // memjs's own counter turns negative after 2^31 requests, and then every call throws.
    this.#sequence = (this.#sequence + 1) % 2 ** 31
    const request = memjs.Utils.makeRequestBuffer(opcode, key, extras ?? '', value ?? '', this.#sequence)
    cas?.copy(request, CAS_OFFSET)
    if (this.#socket) gatherWrites(this.#socket)
    return new Promise((resolve, reject) => {
      // memjs's own timeout never fires while further requests are being written.
      const timer = setTimeout(() => this.#abandon(server, new Error('no answer in time')), this.#timeout)
      client.perform(key, request, this.#sequence, (error, response) => {
        clearTimeout(timer)
        if (!error) return resolve(response)
        this.#abandon(server, error)
        reject(error)
      })
    })
  }

  close(): void {
    if (this.#current) this.#abandon(this.#current.server, new Error('the store is closed'))
  }

  #connect(): { client: Client; server: Server } {
    const { host, port } = this.#endpoint
    const server = new memjs.Server(host, port, undefined, undefined, { timeout: (2 * this.#timeout) / 1000 })
    // memjs would log in with credentials that it finds in the environment.
    server.username = undefined
    server.sock(false, (socket) => {
      this.#socket = socket.setNoDelay(true)
      // After a clean close, memjs leaves the requests in flight waiting.
      socket.on('end', () => this.#abandon(server, new Error('the server closed the connection')))
      socket.on('close', () => this.#abandon(server, new Error('the connection was lost')))
    })
    return { server, client: new memjs.Client([server], { retries: 1, logger: { log: () => {} } }) }
  }

  #abandon(server: Server, error: Error): void {
    if (this.#current?.server !== server) return
    this.#current = undefined
    server.error(error)
  }
}
