import type { FileHandle } from 'node:fs/promises'
import type { SpoolSpace } from './spool-space.ts'

/** The temporary file of one spool. It is opened by the first append. */
export class SpoolFile {
  /** False while an append is under way, when the file must not be closed. */
  idle = true
  readonly #space: SpoolSpace
  #handle: Promise<FileHandle> | undefined
  #size = 0
  #failed = false

  constructor(space: SpoolSpace) {
    this.#space = space
  }

  /** Resolves with where the chunk lies, or with undefined if there is no room. One append at a time. */
  async append(chunk: Buffer): Promise<number | undefined> {
    if (this.#failed || !this.#space.disk.take(chunk.length)) return undefined
    const position = this.#size
    this.#size += chunk.length
    this.idle = false
    try {
      this.#handle ??= this.#space.openFile()
      const { bytesWritten } = await (await this.#handle).write(chunk, 0, chunk.length, position)
      if (bytesWritten < chunk.length) throw new Error('no space left on device')
      return position
    } catch (error) {
      this.#failed = true
      this.#space.report(error as Error)
      return undefined
    } finally {
      this.idle = true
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
