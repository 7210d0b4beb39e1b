import type { Stats } from 'node:fs'
import type { FileHandle } from 'node:fs/promises'

// A sweep has only a file's times to go by. The modification time says when it was last used. The access time lies a week
// beyond that for each unit of its worth, and a kernel that mounts with `relatime` or `noatime` leaves such a time alone.

/** A file's modification time says when it was last used, to within this. */
const TOUCH_AFTER = 10_000
const UNIT = 7 * 86_400_000
/** So that what was once popular goes in the end: when it has been idle this many times as long as the others that go. */
const MOST_WORTH = 100

export function worthOf({ atimeMs, mtimeMs }: Stats): number {
  return Math.min(Math.max((atimeMs - mtimeMs) / UNIT, 1), MOST_WORTH)
}

/** Whether a read has to note its use. */
export function isDueForUse({ mtimeMs }: Stats, now: number): boolean {
  return now - mtimeMs > TOUCH_AFTER
}

/** In seconds. */
export function timesOfUse(worth: number, now: number): [accessed: number, modified: number] {
  return [(now + Math.min(worth, MOST_WORTH) * UNIT) / 1000, now / 1000]
}

/** Never rejects: a read-only disk still serves what it has. */
export function noteUse(file: FileHandle, worth: number, now: number): Promise<void> {
  return file.utimes(...timesOfUse(worth, now)).catch(() => {})
}
