import { lstat, readdir, rm, unlink } from 'node:fs/promises'
import { join } from 'node:path'
import { type Layout, SHARDS } from './layout.ts'
import { StateCell } from './state-cell.ts'
import { onDiskThread } from './threads.ts'
import { ifPresent, readExpiry, TEMPORARY_NAME, withFile } from './value-file.ts'
import { worthOf } from './worth.ts'

interface Found {
  readonly path: string
  readonly size: number
  readonly used: number
  readonly worth: number
}

/** A sweep takes whole shards until it has this many files. A store with fewer is swept whole. */
const GROUP = 5000
/** Sweeps bring a group down to this part of its share of `maxSize`. */
const TARGET = 0.9
/** All shards are swept once for each time that this part of `maxSize` is written. */
const PACE = 0.05
export const BLOCK = 4096
const TIDY_INTERVAL = 30_000
/** No write takes this long, and one that did would only fail. */
const ABANDONED_AFTER = 10_000

/**
 * Keeps a disk store under its size, by removing the files that have been idle longest for their worth. Keys spread
 * evenly over the shards, so a group of shards can be held to its share without an index, a first scan, or any
 * agreement between processes.
 */
export class Sweeper {
  /** An estimate from the last sweep's group, and this process's writes since. */
  size: number | undefined
  readonly #layout: Layout
  readonly #maxSize: number
  readonly #now: () => number
  readonly #timer: NodeJS.Timeout
  #hand = Math.floor(Math.random() * SHARDS)
  /** Bytes written that no sweep has answered for yet. */
  #debt = 0
  /** The part of all shards that the last sweep covered. */
  #reach = 1 / SHARDS
  #running: Promise<unknown> | undefined
  #closed = false

  constructor(layout: Layout, maxSize: number, now: () => number) {
    this.#layout = layout
    this.#maxSize = maxSize
    this.#now = now
    this.#timer = setInterval(() => this.#start(() => this.#tidy()), TIDY_INTERVAL).unref()
    this.#start(() => this.#tidy())
  }

  /** Call after each write. It makes the writer wait if the sweeps have fallen behind. */
  async wrote(bytes: number): Promise<void> {
    this.#debt += onDisk(bytes)
    if (this.size !== undefined) this.size += onDisk(bytes)
    while (this.#debt >= this.#maxSize * PACE * this.#reach && !this.#closed) {
      const sweeping = this.#start(() => this.#payDebt())
      if (this.#debt < this.#maxSize * (1 - TARGET)) return
      await sweeping
    }
  }

  /** For when the disk itself is full. */
  async makeRoom(): Promise<void> {
    await this.#start(() => this.#sweep('disk full'))
  }

  async close(): Promise<void> {
    this.#closed = true
    clearInterval(this.#timer)
    await this.#running
  }

  /** One task at a time. */
  #start(task: () => Promise<unknown>): Promise<unknown> {
    this.#running ??= task().finally(() => {
      this.#running = undefined
    })
    return this.#running
  }

  async #payDebt(): Promise<void> {
    do {
      const debt = this.#debt
      await this.#sweep('written')
      this.#debt -= this.#reach === 1 ? debt : Math.min(debt, this.#maxSize * PACE * this.#reach)
    } while (this.#debt >= this.#maxSize * PACE * this.#reach && !this.#closed)
  }

  async #tidy(): Promise<void> {
    const { temporary, state } = this.#layout
    const before = Date.now() - ABANDONED_AFTER
    for (const name of await namesIn(temporary)) {
      const info = TEMPORARY_NAME.test(name) && (await attempt(() => lstat(join(temporary, name))))
      if (info && info.mtimeMs < before)
        await attempt(() => rm(join(temporary, name), { recursive: true, force: true }))
    }
    for (const name of await namesIn(state)) {
      if (name.endsWith('.larder'))
        await attempt(() => new StateCell(this.#layout, name.slice(0, -'.larder'.length), this.#now()).tidy(before))
    }
    // A group far over its share means that `maxSize` was lowered, and the others will be over too.
    while ((await this.#sweep('tidy')) && !this.#closed);
  }

  /** Sweeps the next group. Resolves with whether it was over its full share, and has been made smaller. */
  async #sweep(cause: 'written' | 'tidy' | 'disk full'): Promise<boolean> {
    let files: Found[] = []
    let shards = 0
    for (; shards < SHARDS && files.length < GROUP && !this.#closed; shards++) {
      this.#hand = (this.#hand + 1) % SHARDS
      files = files.concat(await this.#list(this.#hand, cause === 'tidy'))
    }
    if (this.#closed) return false
    this.#reach = shards / SHARDS
    const share = this.#maxSize * this.#reach
    const found = files.reduce((sum, { size }) => sum + size, 0)
    const target = TARGET * (cause === 'disk full' ? Math.min(found, share) : share)
    let left = found
    const now = this.#now()
    const idleness = ({ used, worth }: Found): number => (now - used) / worth
    for (const { path, size } of files.sort((a, b) => idleness(b) - idleness(a))) {
      if (left <= target || this.#closed) break
      if (await this.#removeIfExpiresBy(path, Number.POSITIVE_INFINITY)) left -= size
    }
    this.size = Math.round(left / this.#reach)
    return found > share && left < found
  }

  async #list(shard: number, removeExpired: boolean): Promise<Found[]> {
    const folder = this.#layout.shard(shard)
    const found: Found[] = []
    for (const name of await namesIn(folder)) {
      const path = join(folder, name)
      if (this.#closed || !this.#layout.isValueName(shard, name)) continue
      const info = await attempt(() => lstat(path))
      if (!info?.isFile() || (removeExpired && (await this.#removeIfExpiresBy(path, this.#now())))) continue
      found.push({ path, size: onDisk(info.size), used: info.mtimeMs, worth: worthOf(info) })
    }
    return found
  }

  /** Only a file with the store's own magic is removed, or an empty one, which is what a power failure leaves of it. */
  async #removeIfExpiresBy(path: string, time: number): Promise<boolean> {
    const removed = await attempt(async () => {
      const expires = await withFile(
        path,
        'r',
        async (file) => (await readExpiry(file)) ?? ((await file.stat()).size === 0 ? 0 : Number.NaN),
      )
      if (expires !== undefined && expires <= time) await ifPresent(unlink(path))
      return expires === undefined || expires <= time
    })
    return removed === true
  }
}

/** One entry that is gone or faulty must not stop the sweep of the rest. */
function attempt<T>(task: () => Promise<T>): Promise<T | undefined> {
  return onDiskThread(task).catch(() => undefined)
}

async function namesIn(folder: string): Promise<string[]> {
  return (await attempt(() => readdir(folder))) ?? []
}

function onDisk(bytes: number): number {
  return Math.ceil(bytes / BLOCK) * BLOCK
}
