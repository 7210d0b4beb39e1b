import { resolve } from 'node:path'
import type { z } from 'zod'
import { SECTIONS, schema } from './schema.ts'
import type { Settings } from './settings.ts'
import { SetupError } from './setup-error.ts'
import { isSection } from './shapes.ts'

export interface Provenance {
  readonly baseDir: string
  /** The file, flag or variable that a key's value came from. */
  sourceOf(key: string): string
}

/** Checks a configuration and fills in the defaults. Throws a SetupError for the first mistake. */
export function resolveSettings(config: unknown, { baseDir, sourceOf }: Provenance): Settings {
  const result = schema.safeParse(config)
  if (!result.success) {
    // A misspelt key is often the cause of the other complaints.
    const { issues } = result.error
    const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? (issues[0] as z.core.$ZodIssue)
    const unknown = issue.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : []
    const key = writtenKey(config, [...issue.path, ...unknown])
    const message = misplaced(unknown[0], issue.path) ?? issue.message
    throw new SetupError([sourceOf(key), key, message].filter(Boolean).join(': '))
  }
  const { upstream, log, ...settings } = result.data
  if (!upstream) {
    const remedy =
      "no upstream is set. Pass --upstream URL, set LARDER_UPSTREAM, or put upstream: 'http://app:3000' in proxy.config.ts"
    throw new SetupError([sourceOf('upstream'), 'upstream', remedy].filter(Boolean).join(': '))
  }
  return { ...settings, baseDir, upstream, log: { ...log, file: log.file && resolve(baseDir, log.file) } }
}

/** The path as the operator wrote it, without the steps that a shorthand left out. */
function writtenKey(config: unknown, path: readonly PropertyKey[]): string {
  let key = ''
  let node = config
  for (const step of path) {
    if (typeof step === 'number' && Array.isArray(node)) {
      key += `[${step}]`
      node = node[step]
    } else if (typeof step === 'string' && isSection(node)) {
      key += key === '' ? step : `.${step}`
      node = node[step]
    }
  }
  return key
}

function misplaced(name: string | undefined, path: readonly PropertyKey[]): string | undefined {
  if (name === undefined) return undefined
  const home = Object.entries(SECTIONS).find(([, { shape }]) => Object.hasOwn(shape, name))?.[0]
  if (path.length === 0) return home && `unknown key. Did you mean "${home}.${name}"?`
  return path.length === 1 && Object.hasOwn(schema.shape, name)
    ? `unknown key. "${name}" belongs at the top level.`
    : undefined
}
