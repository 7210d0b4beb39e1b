import type { UpstreamSettings } from '../config/settings.ts'
import type { Fetch } from '../http/fetch.ts'
import { Background } from './background.ts'
import { Call } from './call.ts'
import { Gate } from './gate.ts'
import { Health } from './health.ts'
import { startHealthCheck } from './health-check.ts'
import { type Pin, Pins } from './pins.ts'
import type { OutgoingRequest } from './request.ts'
import { UpstreamServer } from './upstream-server.ts'

export interface UpstreamWatcher {
  /** `trouble` says why a server has been taken out of service, and is undefined when it is back. */
  healthChanged(server: string, trouble: string | undefined): void
  /** Once for each attempt, with the time to the response's head or the failure. A 5xx counts as failed. */
  upstreamCalled(server: string, milliseconds: number, failed: boolean): void
  /** Once for each server, with what was wrong with the first response that had to be repaired. */
  responseRepaired(server: string, fault: string): void
}

export interface ServerState {
  readonly server: string
  readonly trouble: string | undefined
  readonly active: number
}

/** A backend: one or more servers, behind one limit on the requests that await an answer. */
export class Upstream {
  readonly gate: Gate
  readonly background: Background
  readonly pins = new Pins()
  readonly now: () => number
  readonly watcher: UpstreamWatcher
  readonly #servers: readonly UpstreamServer[]
  readonly #stopChecks: readonly (() => void)[]
  #turn = 0
  #closed = false

  constructor(settings: UpstreamSettings, now: () => number, watcher: UpstreamWatcher) {
    const { servers, maxConcurrent, queueTimeout, healthCheck } = settings
    this.now = now
    this.watcher = watcher
    this.gate = new Gate(maxConcurrent, queueTimeout)
    this.background = new Background(
      this.gate,
      maxConcurrent,
      now,
      () => !this.#closed && this.#servers.some(({ health }) => health.available),
    )
    this.#servers = servers.map((url) => {
      const health = new Health(now, (trouble) => this.#closed || watcher.healthChanged(url.href, trouble))
      let told = false
      return new UpstreamServer(url, settings, health, now, (fault) => {
        if (!told) watcher.responseRepaired(url.href, fault)
        told = true
      })
    })
    this.#stopChecks = healthCheck ? this.#servers.map((server) => startHealthCheck(server, healthCheck)) : []
  }

  fetch(request: OutgoingRequest): Fetch {
    return new Call(this, request)
  }

  /**
   * The least busy server that is in service and not among `tried`. If none is in service, a request may as well try.
   * A pinned client stays with the server that knows it.
   */
  choose(tried: readonly UpstreamServer[], pin?: Pin): UpstreamServer | undefined {
    const servers = this.#servers
    const own = pin && servers.find((server) => server.holds(pin) && server.health.available && !tried.includes(server))
    if (own) return own
    let best: UpstreamServer | undefined
    let bestCost = Number.POSITIVE_INFINITY
    // Starting one further each time shares out the ties.
    for (let i = 0; i < servers.length; i++) {
      const server = servers[(this.#turn + i) % servers.length] as UpstreamServer
      const cost = server.busy + (server.health.available ? 0 : Number.MAX_SAFE_INTEGER / 2)
      if (cost < bestCost && !tried.includes(server)) [best, bestCost] = [server, cost]
    }
    if (best) this.#turn = servers.indexOf(best) + 1
    best?.health.chosen()
    return best
  }

  /** The Host that its first server gets for a request to this one. */
  hostFor(host: string): string {
    return (this.#servers[0] as UpstreamServer).hostFor(host)
  }

  get names(): string[] {
    return this.#servers.map(({ name }) => name)
  }

  get states(): ServerState[] {
    return this.#servers.map(({ name, health, busy }) => ({ server: name, trouble: health.trouble, active: busy }))
  }

  get isBusy(): boolean {
    return this.#servers.some(({ busy }) => busy > 0)
  }

  /** Stops watching the servers' health. Requests still go through. */
  retire(): void {
    this.#closed = true
    for (const stop of this.#stopChecks) stop()
  }

  async close(): Promise<void> {
    this.retire()
    this.gate.close()
    await Promise.all(this.#servers.map((server) => server.close()))
  }
}
