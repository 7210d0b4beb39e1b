import { lookup } from 'node:dns/promises'
import { readFileSync, type Stats, statSync } from 'node:fs'
import { dirname } from 'node:path'
import { parseRedisUri } from '../../stores/redis/redis-uri.ts'
import { authorityFile, tlsFor } from '../../stores/redis/tls.ts'
import { isRedisUri } from '../../stores/registry.ts'
import { pem } from './listen.ts'
import type { Settings } from './settings.ts'
import { SetupError } from './setup-error.ts'
import { type Binding, bindingsOf, findClash } from './sockets.ts'

/**
 * Throws a SetupError for what on this machine would stop valid settings from starting, and returns warnings about
 * the rest. It binds and writes nothing, since Larder may be running.
 */
export async function preflight(settings: Settings): Promise<string[]> {
  const { log, pidFile, buffering } = settings
  const bindings = await Promise.all(bindingsOf(settings).map(resolved))
  const clash = findClash(bindings)
  if (clash) throw new SetupError(`${clash.key}: ${clash.message}`)
  for (const { key, address } of bindings) {
    if ('path' in address) checkPlace(key, address.path, (found) => found.isSocket())
  }
  if (log.file !== undefined) checkPlace('log.file', log.file, (found) => !found.isDirectory())
  if (pidFile !== undefined) checkPlace('pidFile', pidFile, (found) => !found.isDirectory())
  for (const role of ['meta', 'entity'] as const) checkStoreTls(role, settings)
  return buffering.dir === undefined || isDirectory(buffering.dir)
    ? []
    : [`buffering.dir: there is no directory ${buffering.dir}, so no temporary files can be used`]
}

async function resolved(binding: Binding): Promise<Binding> {
  const { key, address } = binding
  if ('path' in address || address.host === undefined) return binding
  const found = await lookup(address.host).catch(() => {
    throw new SetupError(`${key}: the host name "${address.host}" does not resolve`)
  })
  return { ...binding, address: { ...address, host: found.address } }
}

/** Larder will make a file at `path`, where there must be nothing but what it `mayReuse`. */
function checkPlace(key: string, path: string, mayReuse: (found: Stats) => boolean): void {
  if (!isDirectory(dirname(path))) throw new SetupError(`${key}: there is no directory ${dirname(path)}`)
  const found = inspect(path)
  if (found && found !== 'forbidden' && !mayReuse(found))
    throw new SetupError(`${key}: ${path} is ${found.isDirectory() ? 'a directory' : 'a file that is not a socket'}`)
}

/** What is closed to the user who checks gets the benefit of the doubt: another may start Larder. */
function isDirectory(path: string): boolean {
  const found = inspect(path)
  return found === 'forbidden' || found?.isDirectory() === true
}

function inspect(path: string): Stats | 'forbidden' | undefined {
  try {
    return statSync(path)
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EACCES' ? 'forbidden' : undefined
  }
}

function checkStoreTls(role: 'meta' | 'entity', { stores, baseDir }: Settings): void {
  const target = isRedisUri(stores[role]) ? parseRedisUri(stores[role]) : undefined
  if (!target?.tls) return
  const ca = authorityFile(target.tls, baseDir)
  const issue = ca && pem(baseDir, readFileSync, 'certificate').safeParse(ca).error?.issues[0]
  if (issue) throw new SetupError(`stores.${role}: ca: ${issue.message}`)
  try {
    tlsFor(target, baseDir)
  } catch (error) {
    throw new SetupError(`stores.${role}: ${(error as Error).message}`)
  }
}
