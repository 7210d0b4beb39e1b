import { asSection, listOf } from './layers.ts'
import { addressIn } from './listen.ts'
import { nearest } from './nearest.ts'
import { isSection } from './shapes.ts'

interface Override {
  readonly variable: string
  readonly flag?: string
  /** The keys that it sets. */
  readonly keys: readonly string[]
  /** Where the text ends up when the key holds a section. */
  readonly inner?: string
  /** The value for a key, given the text and what the file says. */
  read?(text: string, current: unknown): unknown
}

const commaList = (text: string): string | string[] => (text.includes(',') ? text.split(',') : text)

/** A switch's flag has no text. What is neither on nor off stays text, for the schema to refuse. */
function onOrOff(text: string): boolean | string {
  if (/^(?:|1|true)$/i.test(text.trim())) return true
  return /^(?:0|false)$/i.test(text.trim()) ? false : text
}

const OVERRIDES: readonly Override[] = [
  { variable: 'LARDER_PRESET', flag: 'preset', keys: ['preset'] },
  {
    variable: 'LARDER_UPSTREAM',
    flag: 'upstream',
    keys: ['upstream'],
    inner: 'servers',
    read: (text, current) => (isSection(current) ? { ...current, servers: commaList(text) } : commaList(text)),
  },
  {
    variable: 'LARDER_PRESERVE_HOST',
    flag: 'preserve-host',
    keys: ['upstream'],
    inner: 'preserveHost',
    read: (text, current) => current && { ...asSection(current), preserveHost: onOrOff(text) },
  },
  {
    variable: 'LARDER_PRESERVE_HOST',
    flag: 'preserve-host',
    keys: ['routes'],
    // A route's own upstream has it too, unless it says otherwise.
    read: (text, current) =>
      current &&
      listOf(current).map((route) =>
        isSection(route) && route.upstream
          ? { ...route, upstream: { preserveHost: onOrOff(text), ...asSection(route.upstream) } }
          : route,
      ),
  },
  { variable: 'LARDER_PURGE_ALLOW', flag: 'purge-allow', keys: ['purge.allow'], read: commaList },
  { variable: 'LARDER_LISTEN', flag: 'listen', keys: ['listen'], read: commaList },
  { variable: 'LARDER_STORE', flag: 'store', keys: ['stores.meta', 'stores.entity'] },
  {
    variable: 'LARDER_ADMIN',
    flag: 'admin',
    keys: ['admin'],
    inner: 'listen',
    read: (text, current) => text !== 'off' && { ...(isSection(current) && current), listen: addressIn(text) },
  },
  { variable: 'LARDER_WORKERS', flag: 'workers', keys: ['workers'] },
  { variable: 'LARDER_ADMIN_TOKEN', keys: ['admin.token'] },
  { variable: 'LARDER_TRUSTED_PROXIES', keys: ['trustedProxies'], read: commaList },
  { variable: 'LARDER_LOG_LEVEL', keys: ['log.level'] },
]

export const VARIABLES: readonly string[] = ['LARDER_CONFIG', ...new Set(OVERRIDES.map(({ variable }) => variable))]

export type Flags = Readonly<Record<string, string | undefined>>

/** The file's configuration with variables and then flags laid over it, and the flag or variable behind each key. */
export function applyOverrides(
  file: Record<string, unknown>,
  flags: Flags,
  env: Flags,
): { config: unknown; sources: Map<string, string> } {
  const sources = new Map<string, string>()
  let config: unknown = file
  for (const { variable, flag, keys, inner, read = (text: string) => text } of OVERRIDES) {
    const fromFlag = flag && flags[flag]
    // Compose files and charts often set a variable to nothing when they mean to leave it unset.
    const text = fromFlag ?? (env[variable] || undefined)
    if (text === undefined) continue
    for (const key of keys) {
      config = replaced(config, key.split('.'), (current) => {
        const next = read(text, current)
        // What is wrong in a route is the file's mistake.
        if (next !== undefined && key !== 'routes')
          sources.set(isSection(next) ? `${key}.${inner}` : key, fromFlag === undefined ? variable : `--${flag}`)
        return next
      })
    }
  }
  return { config, sources }
}

function replaced(node: unknown, [step, ...rest]: readonly string[], change: (current: unknown) => unknown): unknown {
  if (step === undefined) return change(node)
  if (node !== undefined && !isSection(node)) return node
  return { ...node, [step]: replaced(node?.[step], rest, change) }
}

/**
 * Warnings about variables that look like misspellings. Other unknown ones are left alone: Kubernetes sets several
 * of the form LARDER_* for a service of that name.
 */
export function misspeltVariables(env: Flags): string[] {
  return Object.keys(env).flatMap((name) => {
    if (!name.startsWith('LARDER_') || VARIABLES.includes(name)) return []
    const { name: meant, edits } = nearest(name, VARIABLES)
    return edits <= 2 ? [`${name} is not a setting and is ignored. Did you mean ${meant}?`] : []
  })
}
