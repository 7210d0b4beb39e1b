import { deferred } from '../deferred.ts'
import type { Fields } from '../http/fields.ts'
import type { ClientConnection, IncomingRequest } from '../http/message.ts'

/** Stands for one client's own connections to an upstream. */
export interface Pin {
  readonly client: string
  /** Resolves when they are of no further use. */
  readonly ended: Promise<void>
  end(): void
}

interface Asker {
  readonly incoming: IncomingRequest
  readonly fields: Fields
  readonly client: string
}

/** These authenticate the connection and not the request (RFC 4559 §6): later requests on it need no credentials. */
const CONNECTION_SCHEMES = /(?:^|,)[ \t]*(?:ntlm|negotiate|nego2|kerberos)(?![\w-])/i

/** The client connections that have authenticated themselves to one upstream. */
export class Pins {
  readonly #byConnection = new Map<ClientConnection, Pin>()

  /** The pin for a request that has such credentials, or follows one that had. */
  find(request: Asker): Pin | undefined {
    const { connection } = request.incoming
    const pin = connection && this.#byConnection.size > 0 ? this.#byConnection.get(connection) : undefined
    // A load balancer may send many clients' requests on one connection.
    if (pin && pin.client === request.client) return pin
    const credentials = request.fields.get('authorization')
    if (credentials === undefined || !CONNECTION_SCHEMES.test(credentials)) return undefined
    pin?.end()
    return this.#begin(connection, request.client)
  }

  #begin(connection: ClientConnection | undefined, client: string): Pin {
    const { promise: ended, resolve } = deferred()
    const end = (): void => {
      connection?.off('close', end)
      if (connection) this.#byConnection.delete(connection)
      resolve()
    }
    const pin = { client, ended, end }
    // Without a connection to last for, it serves this request alone.
    if (!connection || connection.destroyed) resolve()
    else {
      this.#byConnection.set(connection, pin)
      connection.once('close', end)
    }
    return pin
  }
}
