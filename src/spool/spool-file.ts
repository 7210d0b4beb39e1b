import type { FileHandle } from 'node:fs/promises'
import type { SpoolSpace } from './spool-space.ts'

/** One temporary file of a spool. It is opened by the first append. */
export class SpoolFile {
  readonly #space: SpoolSpace
  #handle: Promise<FileHandle> | undefined
  #size = 0
  #failed = false
  #appending = false
  /** The offset in the body at which its content ends. */
  #end = 0

  constructor(space: SpoolSpace) {
    this.#space = space
  }

  /** Space comes back a file at a time, so a large body is spread over several. */
  get full(): boolean {
    return this.#size >= this.#space.fileSize
  }

  /** Whether it can be closed, when the body is needed only from this offset on. */
  isSpent(needed: number): boolean {
    return !this.#appending && this.#end <= needed
  }

  /** Resolves with where the chunk lies, or with undefined if there is no room. One append at a time. */
  async append(chunk: Buffer, end: number): Promise<number | undefined> {
    if (this.#failed || !this.#space.disk.take(chunk.length)) return undefined
    const position = this.#size
    this.#size += chunk.length
    this.#appending = true
    try {
      this.#handle ??= this.#space.openFile()
      const { bytesWritten } = await (await this.#handle).write(chunk, 0, chunk.length, position)
      if (bytesWritten < chunk.length) throw new Error('no space left on device')
      this.#end = end
      return position
    } catch (error) {
      this.#failed = true
      this.#space.report(error as Error)
      return undefined
    } finally {
      this.#appending = false
    }
  }

  async read(position: number, length: number): Promise<Buffer> {
    const handle = await (this.#handle as Promise<FileHandle>)
    const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, position)
    if (bytesRead < length) throw new Error('a spool file is shorter than what was written to it')
    return buffer
  }

  close(): void {
    if (this.#handle && !this.#failed) this.#space.report(undefined)
    this.#space.disk.give(this.#size)
    this.#handle?.then((handle) => handle.close()).catch(() => {})
  }
}
