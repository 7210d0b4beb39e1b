import type { Settings } from '../../config/settings.ts'
import { pathOf } from '../../http/url.ts'
import { AddressList } from '../address-list.ts'
import type { ProxyRequest } from '../proxy-request.ts'

const DIALECT_METHODS: ReadonlySet<string> = new Set(['BAN', 'PURGEKEYS', 'PURGETAGS'])

/** Which requests to the public listener are purges, and who may send them. */
export class PurgeRules {
  readonly tagHeaders: readonly string[]
  readonly refetch: boolean
  /** Whether `/purge/PATH` and `/purgeall` are purges, as WordPress plug-ins expect. */
  readonly hasPurgeUrls: boolean
  /** Without one, a PURGE keeps to the Host that it names, for sites that are told apart by their ports. */
  readonly hasPreset: boolean
  readonly #allowed: AddressList
  /** Where nobody has set up purging, those methods may be the backend's own. */
  readonly #hasDialects: boolean

  constructor({ purge, preset }: Settings) {
    this.tagHeaders = purge.tagHeaders
    this.refetch = purge.refetch
    this.hasPurgeUrls = preset === 'wordpress'
    this.hasPreset = preset !== undefined
    this.#allowed = new AddressList(purge.allow)
    this.#hasDialects = purge.allow.length > 0 || this.hasPreset
  }

  isPurge({ method, target }: ProxyRequest): boolean {
    if (method === 'GET') return this.hasPurgeUrls && (target.startsWith('/purge/') || isPurgeAll(target))
    return method === 'PURGE' || (this.#hasDialects && DIALECT_METHODS.has(method))
  }

  /** The client, not the peer: a trusted load balancer in the same range must not lend its right to everyone. */
  allows({ client }: ProxyRequest): boolean {
    return this.#allowed.hasPeer(client)
  }
}

export function isPurgeAll(target: string): boolean {
  return target.startsWith('/purgeall') && /^\/purgeall\/?$/.test(pathOf(target))
}
