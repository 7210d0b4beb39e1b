import type { Socket } from 'node:net'
import memjs, { type Client, type Response, type Server } from 'memjs'
import { gatherWrites } from '../gather.ts'
import type { Endpoint } from '../uri.ts'
import { causeOf, denialIn, GREETING, GREETING_ID, HangUp } from './greeting.ts'
import { LENGTH_OFFSET, replyReader } from './replies.ts'

export interface Command {
  readonly opcode: number
  readonly key: string
  readonly extras?: Buffer
  /** Its pieces are sent as they are, without a copy. */
  readonly value?: readonly Buffer[]
  readonly cas?: Buffer | undefined
}

const CAS_OFFSET = 16

interface Session {
  readonly client: Client
  readonly server: Server
  /** Settles when the server has shown which protocol it speaks. Undefined once that is the binary one. */
  greeting?: Promise<void> | undefined
}

/**
 * The connection to one memcached server. After any transport error the memjs client is thrown away: half a reply
 * would survive its reconnect, and the next one would be read with the wrong bytes in front.
 */
export class Link {
  readonly #endpoint: Endpoint
  readonly #timeout: number
  #current: Session | undefined
  #socket: Socket | undefined
  #sequence = 0

  constructor(endpoint: Endpoint, timeout: number) {
    this.#endpoint = endpoint
    this.#timeout = timeout
  }

  send(command: Command): Promise<Response> {
    this.#current ??= this.#connect()
    const { greeting } = this.#current
    // A server that speaks text would run the lines of a value as commands.
    return greeting ? greeting.then(() => this.send(command)) : this.#perform(this.#current, command)
  }

  close(): void {
    if (this.#current) this.#abandon(this.#current.server, new Error('the store is closed'))
  }

  #perform(
    { client, server }: Session,
    { opcode, key, extras, value = [], cas }: Command,
    id = this.#nextId(),
  ): Promise<Response> {
    const request = memjs.Utils.makeRequestBuffer(opcode, key, extras ?? '', '', id)
    const length = value.reduce((sum, piece) => sum + piece.length, request.readUInt32BE(LENGTH_OFFSET))
    request.writeUInt32BE(length, LENGTH_OFFSET)
    cas?.copy(request, CAS_OFFSET)
    if (this.#socket) gatherWrites(this.#socket)
    return new Promise((resolve, reject) => {
      // memjs's own timeout never fires while further requests are being written.
      const timer = setTimeout(() => this.#abandon(server, new Error('no answer in time')), this.#timeout)
      client.perform(key, request, id, (error, response) => {
        clearTimeout(timer)
        if (!error) return resolve(response)
        this.#abandon(server, error)
        reject(error)
      })
      for (const piece of value) server.sock(false, (socket) => socket.write(piece))
    })
  }

  /** memjs's own counter turns negative after 2^31 requests, and then every call throws. */
  #nextId(): number {
    this.#sequence = (this.#sequence + 1) % 2 ** 31
    return this.#sequence
  }

  #connect(): Session {
    const { host, port } = this.#endpoint
    const server = new memjs.Server(host, port, undefined, undefined, { timeout: (2 * this.#timeout) / 1000 })
    // memjs would log in with credentials that it finds in the environment.
    server.username = undefined
    server.responseHandler = replyReader((reply) => server.respond(reply))
    server.sock(false, (socket) => {
      this.#socket = socket.setNoDelay(true)
      // An answer in text may be shorter than a header, and would never be whole.
      socket.prependOnceListener('data', (bytes: Buffer) => {
        const denial = denialIn(bytes)
        if (denial) this.#abandon(server, denial)
      })
      // After a clean close, memjs leaves the requests in flight waiting.
      socket.on('end', () => this.#abandon(server, new HangUp('the server closed the connection')))
      socket.on('close', () => this.#abandon(server, new Error('the connection was lost')))
    })
    const session: Session = { server, client: new memjs.Client([server], { retries: 1, logger: { log: () => {} } }) }
    session.greeting = this.#perform(session, GREETING, GREETING_ID).then(
      () => {
        session.greeting = undefined
      },
      async (error: Error) => Promise.reject(await causeOf(error, this.#endpoint, this.#timeout)),
    )
    return session
  }

  #abandon(server: Server, error: Error): void {
    if (this.#current?.server !== server) return
    this.#current = undefined
    server.error(error)
  }
}
