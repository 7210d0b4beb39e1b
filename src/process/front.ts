import { createServer, type Server, type Socket } from 'node:net'
import type { Logger } from 'pino'
import { AdminServer } from '../admin/admin-server.ts'
import { ApiError } from '../admin/api-error.ts'
import type { Settings } from '../config/settings.ts'
import type { Purge } from '../proxy/purge.ts'
import { bind } from '../server/bind.ts'

/** Whoever serves what comes in: this process's engine, or the workers. */
export interface Service {
  /** The socket is paused. */
  accept(listener: number, socket: Socket): void
  isReady(): boolean
  purge(purge: Purge): Promise<boolean>
}

// Keep-alive probes find the peers of quiet tunnels and event streams that have vanished.
const SOCKET_OPTIONS = {
  allowHalfOpen: true,
  pauseOnConnect: true,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: 60_000,
}

/** The listening sockets, the admin API's among them. They are bound first, while the process may still be root. */
export class Front {
  /** The URL of each listener. */
  readonly addresses: string[] = []
  adminAddress: string | undefined
  draining = false
  readonly #listeners: Server[] = []
  readonly #early: [listener: number, socket: Socket][] = []
  readonly #logger: Logger
  #settings: Settings
  #admin: AdminServer | undefined
  #service: Service | undefined

  /** Throws a SetupError. */
  static async bind(settings: Settings, logger: Logger): Promise<Front> {
    const front = new Front(settings, logger)
    try {
      await front.#bind()
    } catch (error) {
      await front.close()
      throw error
    }
    return front
  }

  private constructor(settings: Settings, logger: Logger) {
    this.#settings = settings
    this.#logger = logger
  }

  open(service: Service): void {
    this.#service = service
    for (const [listener, socket] of this.#early.splice(0)) service.accept(listener, socket)
    const upstream = this.#settings.upstream?.servers.join(' ')
    for (const address of this.addresses)
      this.#logger.info({ address, upstream, admin: this.adminAddress }, 'listening')
  }

  reload(settings: Settings): void {
    this.#settings = settings
    if (this.#admin && settings.admin) this.#admin.settings = settings.admin
  }

  stopAccepting(): void {
    this.draining = true
    for (const listener of this.#listeners.splice(0)) listener.close()
    for (const [, socket] of this.#early.splice(0)) socket.destroy()
  }

  async close(): Promise<void> {
    this.stopAccepting()
    await this.#admin?.close(this.#settings.stores.timeout)
  }

  async #bind(): Promise<void> {
    const { listen, admin } = this.#settings
    for (const [index, settings] of listen.entries()) {
      const listener = createServer(SOCKET_OPTIONS, (socket) => {
        if (this.#service) this.#service.accept(index, socket)
        else this.#early.push([index, socket])
      })
      this.addresses.push(await bind(listener, settings, 'listen'))
      this.#listeners.push(listener)
    }
    if (!admin) return
    const controls = {
      isReady: () => !this.draining && this.#service?.isReady() === true,
      purge: (purge: Purge) =>
        this.#service?.purge(purge) ?? Promise.reject(new ApiError(503, 'Larder is still starting')),
    }
    this.#admin = new AdminServer(admin, controls, ({ stack }) =>
      this.#logger.error({ error: stack }, 'admin API failed'),
    )
    this.adminAddress = await this.#admin.listen()
  }
}
