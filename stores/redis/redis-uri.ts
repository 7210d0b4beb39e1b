import { type Endpoint, nameOption, parseNetworkLocation, parseStoreUri } from '../uri.ts'

export interface RedisTarget {
  readonly topology:
    | { kind: 'single' }
    | { kind: 'cluster' }
    | { kind: 'sentinel'; name: string; password: string | undefined }
  readonly endpoints: readonly Endpoint[]
  readonly username: string | undefined
  readonly password: string | undefined
  readonly db: number
  readonly prefix: string
  /** `ca` is the path of a PEM file. */
  readonly tls: { readonly ca: string | undefined } | undefined
}

export function parseRedisUri(uri: string): RedisTarget {
  const [, secure, kind = 'single'] = /^redis(s?)(?:\+(\w+))?:/.exec(uri.toLowerCase()) ?? []
  const known = ['prefix', ...(secure ? ['ca'] : []), ...(kind === 'sentinel' ? ['sentinelPassword'] : [])]
  const { location, options } = parseStoreUri(uri, known)
  const { endpoints, username, password, path } = parseNetworkLocation(location, kind === 'sentinel' ? 26_379 : 6379)

  let topology: RedisTarget['topology'] = { kind: kind === 'cluster' ? 'cluster' : 'single' }
  if (kind === 'sentinel') {
    const name = path.shift()
    if (!name) throw new Error("the master's name is missing, as in redis+sentinel://host/name")
    topology = { kind, name, password: options.get('sentinelPassword') ?? undefined }
  }
  if (kind === 'single' && endpoints.length > 1)
    throw new Error('several servers need redis+cluster: or redis+sentinel:')
  const db = path.join('/') || '0'
  if (!/^\d{1,5}$/.test(db)) throw new Error('the path must be a database number, such as /0')
  if (kind === 'cluster' && Number(db) !== 0) throw new Error('a cluster has only database 0')

  const prefix = nameOption('prefix', options.get('prefix') ?? 'larder')
  const tls = secure ? { ca: options.get('ca') ?? undefined } : undefined
  return { topology, endpoints, username, password, db: Number(db), prefix, tls }
}
