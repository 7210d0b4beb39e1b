import { isIP } from 'node:net'
import {
  type Endpoint,
  type NetworkLocation,
  nameOption,
  parseNetworkLocation,
  parseStoreUri,
  type StoreUri,
} from '../uri.ts'

/** The arguments of AUTH. */
export type Login = readonly [password: string] | readonly [username: string, password: string]

/** All but `sni` are paths of PEM files. */
export interface TlsSettings {
  readonly ca: string | undefined
  /** `ca` with a space for each +. */
  readonly formerCa: string | undefined
  readonly cert: string | undefined
  readonly key: string | undefined
  readonly sni: string | undefined
}

export interface RedisTarget {
  readonly topology:
    | { kind: 'single' }
    | { kind: 'cluster' }
    | { kind: 'sentinel'; name: string; logins: readonly Login[] }
  readonly endpoints: readonly Endpoint[]
  /** What the URI's credentials may mean, the likeliest first. */
  readonly logins: readonly Login[]
  readonly db: number
  readonly prefix: string
  readonly tls: TlsSettings | undefined
}

const TLS_OPTIONS = ['ca', 'cert', 'key', 'sni']
const SENTINEL_OPTIONS = ['sentinelUsername', 'sentinelPassword']

export function parseRedisUri(uri: string): RedisTarget {
  const [, secure, kind = 'single'] = /^(?:redis|valkey)(s?)(?:\+(\w+))?:/.exec(uri.toLowerCase()) ?? []
  const known = ['prefix', ...(secure ? TLS_OPTIONS : []), ...(kind === 'sentinel' ? SENTINEL_OPTIONS : [])]
  const parsed = parseStoreUri(uri, known)
  const location = parseNetworkLocation(parsed.location, kind === 'sentinel' ? 26_379 : 6379)
  const { endpoints, path } = location

  let topology: RedisTarget['topology'] = { kind: kind === 'cluster' ? 'cluster' : 'single' }
  if (kind === 'sentinel') {
    const name = path.shift()
    if (!name) throw new Error("the master's name is missing, as in redis+sentinel://host/name")
    topology = { kind, name, logins: sentinelLogins(parsed) }
  }
  if (kind === 'single' && endpoints.length > 1)
    throw new Error('several servers need redis+cluster: or redis+sentinel:')
  const db = path.join('/') || '0'
  if (!/^\d{1,5}$/.test(db)) throw new Error('the path must be a database number, such as /0')
  if (kind === 'cluster' && Number(db) !== 0) throw new Error('a cluster has only database 0')

  const prefix = nameOption('prefix', parsed.options.get('prefix') ?? 'larder')
  const tls = secure ? tlsSettings(parsed) : undefined
  return { topology, endpoints, logins: loginsIn(location), db: Number(db), prefix, tls }
}

function loginsIn({ username, password }: NetworkLocation): Login[] {
  if (!username) return password ? [[password]] : []
  // redis-cli takes a lone word for the password. To the first release it was a user who needs none.
  return password === undefined ? [[username], [username, '']] : [[username, password]]
}

function sentinelLogins({ options, formOptions }: StoreUri): Login[] {
  const username = options.get('sentinelUsername')
  if (username) return [[username, options.get('sentinelPassword') ?? '']]
  const passwords = new Set([options, formOptions].map((reading) => reading.get('sentinelPassword')))
  return [...passwords].flatMap((password) => (password ? [[password] as const] : []))
}

function tlsSettings({ options, formOptions }: StoreUri): TlsSettings {
  const [ca, cert, key, sni] = TLS_OPTIONS.map((name) => options.get(name) || undefined)
  // A message about a file that cannot be read would show the key.
  if ([ca, cert, key].some((path) => path?.includes('-----')))
    throw new Error('ca, cert and key take the path of a file, not its text')
  if (key && !cert) throw new Error('key needs cert')
  if (sni && (isIP(sni) || !/^[\w.-]+$/.test(sni))) throw new Error('sni must be a host name')
  return { ca, formerCa: formOptions.get('ca') || undefined, cert, key, sni }
}
