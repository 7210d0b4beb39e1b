import { type FileHandle, link, unlink, writeFile } from 'node:fs/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Layout } from './layout.ts'
import {
  createValueFile,
  hasCode,
  ifPresent,
  inFolderOf,
  readValue,
  rewriteValue,
  temporaryPath,
  withFile,
} from './value-file.ts'

export interface ValueSwap {
  readonly layout: Layout
  readonly key: string
  readonly next: Buffer
  readonly ttl: number
  now(): number
}

const NO_HARD_LINKS = ['EPERM', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS', 'EXDEV', 'EMLINK']
const CREATE_TRIES = 20
const CREATE_PAUSE = 2

/** Writes to the file that it compared. If that has been unlinked meanwhile, the new value goes with it. */
export async function replaceIfExpected(
  { layout, key, next, ttl, now }: ValueSwap,
  expected: Buffer,
): Promise<boolean> {
  const replaced = await withFile(layout.valuePath(key), 'r+', async (file) => {
    if (!(await liveValue(file, now()))?.equals(expected)) return false
    await rewriteValue(file, next, now() + ttl)
    return true
  })
  return replaced === true
}

/** Of any number of callers, in any number of processes, at most one succeeds. */
export async function createIfAbsent(swap: ValueSwap): Promise<boolean> {
  for (let tries = 0; tries < CREATE_TRIES; tries++) {
    if (await linkNew(swap)) return true
    const revived = await withFile(swap.layout.valuePath(swap.key), 'r+', (file) => revive(swap, file))
    if (revived !== undefined) return revived
    await sleep(CREATE_PAUSE)
  }
  throw new Error(`another writer holds ${swap.layout.claimPath(swap.key)}`)
}

/** Resolves with false if a file lies there. Without hard links it puts an empty one there, for `revive` to fill. */
async function linkNew({ layout, key, next, ttl, now }: ValueSwap): Promise<boolean> {
  const [draft, path] = [temporaryPath(layout.temporary), layout.valuePath(key)]
  await createValueFile(draft, next, now() + ttl)
  try {
    await inFolderOf(path, () => link(draft, path))
    return true
  } catch (error) {
    if (hasCode(error, ...NO_HARD_LINKS)) await createEmpty(path)
    else if (!hasCode(error, 'EEXIST')) throw error
    return false
  } finally {
    await ifPresent(unlink(draft))
  }
}

/**
 * Fills an expired, damaged or empty file. To unlink it instead could remove the file of a creator who was faster.
 * Resolves with undefined if another caller is at it, or if the file has been removed.
 */
async function revive({ layout, key, next, ttl, now }: ValueSwap, file: FileHandle): Promise<boolean | undefined> {
  if (await liveValue(file, now())) return false
  const claim = layout.claimPath(key)
  if (!(await createEmpty(claim))) return undefined
  try {
    if (await liveValue(file, now())) return false
    await file.truncate()
    await rewriteValue(file, next, now() + ttl)
    return (await file.stat()).nlink > 0 || undefined
  } finally {
    await ifPresent(unlink(claim))
  }
}

/** Resolves with false if the file exists. */
async function createEmpty(path: string): Promise<boolean> {
  try {
    await inFolderOf(path, () => writeFile(path, '', { flag: 'wx', mode: 0o600 }))
    return true
  } catch (error) {
    if (hasCode(error, 'EEXIST')) return false
    throw error
  }
}

async function liveValue(file: FileHandle, now: number): Promise<Buffer | undefined> {
  const content = await readValue(file, (await file.stat()).size)
  return content && content.expires > now ? content.value : undefined
}
