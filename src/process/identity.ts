import { fchownSync, fstatSync, rmSync, writeFileSync } from 'node:fs'
import { userInfo } from 'node:os'
import { SetupError } from '../config/setup-error.ts'

/** The file is removed at exit, if the process still may. */
export function writePidFile(path: string): void {
  try {
    // Made anew, so that root does not write through a link that someone has put in its place.
    rmSync(path, { force: true })
    writeFileSync(path, `${process.pid}\n`, { flag: 'wx' })
  } catch (error) {
    throw new SetupError(`pidFile: cannot write ${path} (${(error as NodeJS.ErrnoException).code})`)
  }
  process.once('exit', () => {
    try {
      rmSync(path)
    } catch {
      // Its directory belongs to root, and this process no longer does.
    }
  })
}

type WithGroups = typeof process & { initgroups(user: string | number, group: number): void }

/** Becomes this user, with that user's groups, for good. The log file, given by its descriptor, goes along so that workers can open it. */
export function becomeUser(user: string, logFile: number | undefined): void {
  const wanted = /^\d+$/.test(user) ? Number(user) : user
  if (process.getuid?.() !== 0) {
    if (wanted === process.getuid?.() || wanted === entryOfEffectiveUser()?.username) return
    throw new SetupError(`user: only root can become "${user}"`)
  }
  try {
    // Node can look up no user but the effective one.
    process.seteuid?.(wanted)
    const uid = process.geteuid?.() as number
    const entry = entryOfEffectiveUser()
    const gid = entry?.gid ?? uid
    process.seteuid?.(0)
    const log = logFile === undefined ? undefined : fstatSync(logFile)
    if (log?.isFile() && log.nlink === 1) fchownSync(logFile as number, uid, gid)
    if (entry) (process as WithGroups).initgroups(entry.username, gid)
    else process.setgroups?.([gid])
    process.setgid?.(gid)
    process.setuid?.(uid)
  } catch (error) {
    throw new SetupError(`user: cannot become "${user}": ${(error as Error).message}`)
  }
}

function entryOfEffectiveUser(): { username: string; gid: number } | undefined {
  try {
    return userInfo()
  } catch {
    return undefined
  }
}
