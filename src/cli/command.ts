import { ApiError } from '../admin/api-error.ts'
import { type AdminClient, adminClient } from '../admin/client.ts'
import { type Invocation, type Loaded, loadAdminSettings, loadSettings } from '../config/load.ts'
import { PRESET_NAMES } from '../config/presets/presets.ts'
import { SetupError } from '../config/setup-error.ts'
import * as library from '../index.ts'
import type { Arguments, Option, Options } from './arguments.ts'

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
  preset: { value: 'NAME', help: `settings for an application: ${PRESET_NAMES.join(', ')}` },
  'preserve-host': { help: "send the backend the client's Host, as every preset does" },
  'purge-allow': { value: 'ADDRS', help: 'addresses and ranges that may purge, separated by commas' },
  listen: { value: 'ADDR', short: 'l', help: 'port or host:port (default: 8080)' },
  store: { value: 'URI', help: 'meta and entity store (default: heap:)' },
  workers: { value: 'N', short: 'w', help: 'processes that serve, or auto (default: 1)' },
  admin: { value: 'ADDR', help: "the admin API's address, or off (default: 127.0.0.1:8081)" },
}

export const ADMIN_OPTIONS: Options = {
  admin: { value: 'ADDR', help: "the admin API's address (default: from the config). The token is LARDER_ADMIN_TOKEN" },
  config: CONFIG_OPTIONS.config as Option,
  json: { help: 'print the answer as JSON' },
}

export function load(args: Arguments): Promise<Loaded> {
  return loadSettings(invocation(args))
}

export async function withAdmin<T>(args: Arguments, use: (admin: AdminClient) => Promise<T>): Promise<T> {
  try {
    return await use(adminClient(await loadAdminSettings(invocation(args))))
  } catch (error) {
    if (!(error instanceof ApiError)) throw error
    throw new SetupError(
      error.status === 401 ? 'the admin token is missing or wrong. Set LARDER_ADMIN_TOKEN' : error.message,
    )
  }
}

function invocation({ flags }: Arguments): Invocation {
  return { flags, env: process.env, cwd: process.cwd(), library }
}
