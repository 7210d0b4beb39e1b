// The parts of memjs that Larder uses. The published types leave out the ones that compare-and-swap needs.
declare module 'memjs' {
  import type { Socket } from 'node:net'

  export interface Response {
    readonly header: { readonly status: number; readonly cas: Buffer }
    readonly val: Buffer
  }

  export class Server {
    username: string | undefined
    constructor(host: string, port: number, username: undefined, password: undefined, options: { timeout: number })
    sock(sasl: false, connected: (socket: Socket) => void): void
    /** Is given the socket's bytes. */
    responseHandler: (bytes: Buffer) => void
    /** Hands a reply to the request that waits for it. */
    respond(response: Response): void
    /** Destroys the socket, and fails every request in flight. */
    error(error: Error): void
  }

  export class Client {
    constructor(servers: Server[], options: { retries: number; logger: { log(): void } })
    perform(
      key: string,
      request: Buffer,
      sequence: number,
      done: (error: Error | null, response: Response) => void,
    ): void
  }

  export const Utils: {
    makeRequestBuffer(opcode: number, key: string, extras: Buffer | '', value: '', sequence: number): Buffer
    parseMessage(bytes: Buffer): Response | false
  }
}
