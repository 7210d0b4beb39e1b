import { dirname, resolve } from 'node:path'
import { findConfigFile, readConfigFile } from './file.ts'
import { applyOverrides, type Flags, misspeltVariables } from './overrides.ts'
import { resolveSettings } from './resolve.ts'
import type { Settings } from './settings.ts'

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
export async function loadSettings({ flags, env, cwd, library }: Invocation): Promise<Loaded> {
  const file = flags.config ?? (env.LARDER_CONFIG || findConfigFile(cwd))
  const path = file === undefined ? undefined : resolve(cwd, file)
  const written = path === undefined ? {} : await readConfigFile(path, file as string, library)
  const { config, sources } = applyOverrides(written, flags, env)
  const settings = resolveSettings(config, {
    baseDir: path === undefined ? cwd : dirname(path),
    sourceOf: (key) => sources.get(key.replace(/\[\d+\]$/, '')) ?? file ?? '',
  })
  return { settings, file, warnings: misspeltVariables(env) }
}
