import { randomUUID } from 'node:crypto'
import { type FileHandle, open, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

/** A number of bytes that several users share. */
export class Allowance {
  #left: number

  constructor(bytes: number) {
    this.#left = bytes
  }

  /** `spared` is how much must be left over. */
  take(bytes: number, spared = 0): boolean {
    if (bytes + spared > this.#left) return false
    this.#left -= bytes
    return true
  }

  give(bytes: number): void {
    this.#left += bytes
  }
}

const MEMORY = 48 * 1024 * 1024
/** A spool goes beyond its own share only while this much is left for the others. */
export const RESERVE = MEMORY / 2

/** The memory and the temporary files that all spools of a process share. */
export class SpoolSpace {
  readonly memory = new Allowance(MEMORY)
  readonly disk: Allowance
  readonly fileSize: number
  readonly #dir: string
  readonly #onError: (error: Error) => void
  #failing = false

  /** `onError` hears of the first file error in a run of them. */
  constructor({ dir, maxSize }: { dir?: string | undefined; maxSize: number }, onError: (error: Error) => void) {
    this.#dir = dir ?? tmpdir()
    this.disk = new Allowance(maxSize)
    this.fileSize = Math.max(maxSize / 16, 1024 * 1024)
    this.#onError = onError
  }

  /** A private file without a name, which even a crash cannot leave behind. */
  async openFile(): Promise<FileHandle> {
    const path = join(this.#dir, `larder-${randomUUID()}`)
    const file = await open(path, 'wx+', 0o600)
    await unlink(path).catch(async (error) => {
      await file.close()
      throw error
    })
    return file
  }

  /** Takes note of how a spool's file fared. */
  report(error: Error | undefined): void {
    if (error && !this.#failing) this.#onError(error)
    this.#failing = error !== undefined
  }
}
