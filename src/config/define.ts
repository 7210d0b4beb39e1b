import type { Config } from './schema.ts'

/** Returns its argument, and gives an editor the types to check it by. */
export function defineConfig(config: Config): Config {
  return config
}
