import { dirname, resolve } from 'node:path'
import { findConfigFile, readConfigFile } from './file.ts'
import { applyOverrides, type Flags, misspeltVariables } from './overrides.ts'
import { type Provenance, resolveAdmin, resolveSettings } from './resolve.ts'
import type { AdminSettings, Settings } from './settings.ts'

export interface Invocation {
  readonly flags: Flags
  readonly env: Flags
  readonly cwd: string
  /** What the config file gets by importing `larder-proxy`. */
  readonly library: object
}

export interface Loaded {
  readonly settings: Settings
  readonly file: string | undefined
  readonly warnings: readonly string[]
}

/** The settings from the file, the variables and the flags, each beating the one before. Throws a SetupError. */
export async function loadSettings(invocation: Invocation): Promise<Loaded> {
  const { config, provenance, file } = await gather(invocation)
  const settings = resolveSettings(config, provenance)
  const warnings = misspeltVariables(invocation.env)
  if (!settings.cache.privateHeaders.includes('cookie')) {
    warnings.push("cache.privateHeaders lacks 'cookie', so responses to requests with cookies are shared with everyone")
  }
  return { settings, file, warnings }
}

export async function loadAdminSettings(invocation: Invocation): Promise<AdminSettings> {
  const { config, provenance } = await gather(invocation)
  return resolveAdmin(config, provenance)
}

async function gather({
  flags,
  env,
  cwd,
  library,
}: Invocation): Promise<{ config: unknown; provenance: Provenance; file: string | undefined }> {
  const file = flags.config ?? (env.LARDER_CONFIG || findConfigFile(cwd))
  const path = file === undefined ? undefined : resolve(cwd, file)
  const written = path === undefined ? {} : await readConfigFile(path, file as string, library)
  const { config, sources } = applyOverrides(written, flags, env)
  const sourceOf = (key: string): string => sources.get(key.replace(/\[\d+\]$/, '')) ?? file ?? ''
  return { config, file, provenance: { baseDir: path === undefined ? cwd : dirname(path), sourceOf } }
}
