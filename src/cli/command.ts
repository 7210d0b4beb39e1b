import { type Loaded, loadSettings } from '../config/load.ts'
import * as library from '../index.ts'
import type { Arguments, Options } from './arguments.ts'

export interface Command {
  /** What follows `larder` on the command line. */
  readonly usage: string
  readonly summary: string
  readonly options: Options
  readonly takesOperands?: boolean
  /** Throws a SetupError for a mistake of the user's. */
  run(args: Arguments): Promise<void>
}

export const CONFIG_OPTIONS: Options = {
  config: { value: 'FILE', short: 'c', help: 'config file (default: proxy.config.ts, .js, .mjs or .json)' },
  upstream: { value: 'URL', short: 'u', help: 'the backend, such as localhost:3000' },
  listen: { value: 'ADDR', short: 'l', help: 'port or host:port (default: 8080)' },
  store: { value: 'URI', help: 'meta and entity store (default: heap:)' },
}

export function load({ flags }: Arguments): Promise<Loaded> {
  return loadSettings({ flags, env: process.env, cwd: process.cwd(), library })
}
