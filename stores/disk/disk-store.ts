import { type FileHandle, stat, unlink } from 'node:fs/promises'
import { DeniedError, type MetaStore, type StoreUsage } from '../contract.ts'
import { Layout } from './layout.ts'
import { ReadThread } from './read-thread.ts'
import { StateCell } from './state-cell.ts'
import { BLOCK, Sweeper } from './sweeper.ts'
import { onDiskThread } from './threads.ts'
import {
  HEADER_SIZE,
  hasCode,
  ifPresent,
  readExpiry,
  readValue,
  replaceValueFile,
  withFile,
  writeExpiry,
} from './value-file.ts'
import { createIfAbsent, replaceIfExpected } from './value-swap.ts'
import { isDueForUse, noteUse, worthOf } from './worth.ts'

const UNREADABLE = ['EACCES', 'EPERM', 'EIO', 'EISDIR', 'ENOTDIR', 'ELOOP']

/** One file for each key. Any number of processes may share the folder. */
export class DiskStore implements MetaStore {
  readonly capacity: number
  readonly local = true
  readonly freeUpTo = BLOCK - HEADER_SIZE
  readonly #layout: Layout
  readonly #sweeper: Sweeper
  readonly #now: () => number
  readonly #thread: ReadThread
  readonly #unsynced = new Set<string>()
  readonly #writes = new Set<Promise<unknown>>()
  #syncing = Promise.resolve()

  constructor(directory: string, maxSize: number, now: () => number) {
    this.capacity = maxSize
    this.#layout = new Layout(directory)
    this.#sweeper = new Sweeper(this.#layout, maxSize, now)
    this.#thread = new ReadThread((path) => this.#read(path), now)
    this.#now = now
  }

  read(key: string): Promise<Buffer | undefined> {
    return this.#thread.read(this.#layout.valuePath(key))
  }

  async write(key: string, value: Buffer, ttl: number): Promise<void> {
    const layout = this.#layout
    await this.#write(() => replaceValueFile(layout.valuePath(key), value, this.#now() + ttl, layout.temporary))
    await this.#sweeper.wrote(value.length)
  }

  async keep(key: string, ttl: number): Promise<boolean> {
    const kept = await this.#withValue(this.#layout.valuePath(key), ttl > 0 ? 'r+' : 'r', async (file) => {
      const now = this.#now()
      const expires = await readExpiry(file)
      if (expires === undefined || expires <= now) return false
      await (expires < now + ttl ? writeExpiry(file, now + ttl) : noteUse(file, worthOf(await file.stat()), now))
      return true
    })
    return kept === true
  }

  async credit(key: string, worth: number): Promise<void> {
    await this.#withValue(this.#layout.valuePath(key), 'r', async (file) =>
      noteUse(file, worthOf(await file.stat()) + worth, this.#now()),
    )
  }

  async remove(key: string): Promise<void> {
    await onDiskThread(() => ifPresent(unlink(this.#layout.valuePath(key))))
  }

  async usage(): Promise<StoreUsage | undefined> {
    const { size } = this.#sweeper
    return size === undefined ? undefined : { size, capacity: this.capacity }
  }

  async readState(key: string): Promise<Buffer | undefined> {
    try {
      return (await onDiskThread(() => this.#cell(key).read()))?.value
    } catch (error) {
      // An unreadable value is only a miss, so no read of one can tell when the whole folder is of use again.
      const isWholeFolder = await onDiskThread(() => ifPresent(stat(`${this.#layout.state}/.`))).then(
        () => false,
        (other) => hasCode(other, ...UNREADABLE),
      )
      throw isWholeFolder ? new DeniedError((error as Error).message) : error
    }
  }

  async swap(key: string, expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean> {
    const swapped = await this.#write(() => this.#cell(key).swap(expected, next, ttl))
    if (swapped) this.#syncSoon(key)
    return swapped
  }

  async swapValue(key: string, expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean> {
    const swap = { layout: this.#layout, key, next, ttl, now: this.#now }
    if (expected) return this.#write(() => replaceIfExpected(swap, expected))
    const created = await this.#write(() => createIfAbsent(swap))
    if (created) await this.#sweeper.wrote(next.length)
    return created
  }

  async close(): Promise<void> {
    this.#thread.close()
    await Promise.allSettled(this.#writes)
    await Promise.all([this.#sweeper.close(), this.#syncing])
  }

  #read(path: string): Promise<Buffer | undefined> {
    return this.#withValue(path, 'r', async (file) => {
      const stats = await file.stat()
      const content = await readValue(file, stats.size)
      if (!content || content.expires <= this.#now()) return undefined
      if (isDueForUse(stats, this.#now())) await noteUse(file, worthOf(stats), this.#now())
      return content.value
    })
  }

  /** One file that cannot be read is a miss, not an outage. */
  async #withValue<T>(path: string, flags: string, use: (file: FileHandle) => Promise<T>): Promise<T | undefined> {
    try {
      return await onDiskThread(() => withFile(path, flags, use))
    } catch (error) {
      if (hasCode(error, ...UNREADABLE)) return undefined
      throw error
    }
  }

  #cell(key: string): StateCell {
    return new StateCell(this.#layout, key, this.#now())
  }

  /** Behind the swap, because on a busy disk a sync can take longer than any request should wait. */
  #syncSoon(key: string): void {
    if (this.#unsynced.has(key)) return
    this.#unsynced.add(key)
    this.#syncing = this.#syncing.then(() => {
      this.#unsynced.delete(key)
      return onDiskThread(() => this.#cell(key).sync()).catch(() => {})
    })
  }

  /** `close` waits for it, so that no file appears afterwards. */
  #write<T>(write: () => Promise<T>): Promise<T> {
    const writing = this.#makingRoom(write)
    this.#writes.add(writing)
    return writing.finally(() => this.#writes.delete(writing))
  }

  async #makingRoom<T>(write: () => Promise<T>): Promise<T> {
    try {
      return await onDiskThread(write)
    } catch (error) {
      if (!hasCode(error, 'ENOSPC', 'EDQUOT')) throw error
      await this.#sweeper.makeRoom()
      return onDiskThread(write)
    }
  }
}
