import type { Body, Span } from '../http/body.ts'
import { CHUNK_OVERHEAD } from '../http/body-queue.ts'
import { LeftBehind, prefixHash } from './left-behind.ts'
import { SpoolFile } from './spool-file.ts'
import { RESERVE, type SpoolSpace } from './spool-space.ts'
import { SAMPLE_INTERVAL, Stragglers } from './stragglers.ts'

export interface SpoolOptions {
  /** Bytes that this spool keeps in memory before it turns to a file. */
  readonly memory: number
  /** It keeps up to this many, while the shared memory is plentiful. */
  readonly spareMemory?: number
  /** The body is held whole, for readers still to come, until it passes this size or `release` is called. */
  readonly holdUpTo: number
  /** Whether a file may be used to let the source run ahead of the readers once the body is no longer held. */
  readonly runAhead: boolean
  /** Asked while there is no reader. Once it says no, the body is let go. */
  readonly worthHolding?: (() => boolean) | undefined
}

interface Segment {
  readonly start: number
  end: number
  /** The bytes, or where they lie in a file. */
  readonly place: Buffer | { readonly file: SpoolFile; readonly position: number }
  /** What it took from the shared memory. */
  readonly weight: number
}

interface Reader {
  offset: number
  waiting: boolean
  /** It is to be left behind, as soon as the hash has come up to it. */
  straggling: boolean
  leftBehind: LeftBehind | undefined
}

const READ_SIZE = 256 * 1024
const EVERYTHING: Span = { start: 0, end: Number.POSITIVE_INFINITY }

/**
 * Drains a body at the sender's pace, while any number of readers follow at their own. What they have not read lies
 * in memory, then in a temporary file; when both run out, the sender waits for the slowest reader, unless that
 * keeps a much faster one waiting. Then the slow one's read rejects with `LeftBehind`.
 */
export class Spool {
  /** True once the whole body has arrived and is held; false as soon as that can no longer happen. */
  readonly held: Promise<boolean>
  /** Bytes taken from the source so far. */
  received = 0
  readonly began = performance.now()
  readonly #source: Body
  readonly #space: SpoolSpace
  readonly #options: SpoolOptions
  readonly #readers = new Set<Reader>()
  #settleHeld!: (held: boolean) => void
  #segments: Segment[] = []
  /** Bytes that readers can have. */
  #size = 0
  #weight = 0
  /** Oldest first. Only the last is written to. */
  readonly #files: SpoolFile[] = []
  #holding = true
  /** Whether the sender is waiting for room. */
  #full = false
  /** How far the hash has come, while there is one. Bytes are not let go before it has had them. */
  #hashed = Number.POSITIVE_INFINITY
  #outcome: 'ended' | Error | undefined
  #sleepers: (() => void)[] = []

  constructor(source: Body, space: SpoolSpace, options: SpoolOptions) {
    this.#source = source
    this.#space = space
    this.#options = options
    this.held = new Promise((resolve) => {
      this.#settleHeld = resolve
    })
    void this.#drain()
  }

  /** Why the body broke off, if it did. */
  get error(): Error | undefined {
    return this.#outcome instanceof Error ? this.#outcome : undefined
  }

  /** A new reader, or undefined once the body is no longer held. It gets no trailers, which may be private. */
  open({ start, end }: Span = EVERYTHING): Body | undefined {
    if (!this.#holding) return undefined
    const reader: Reader = { offset: start, waiting: false, straggling: false, leftBehind: undefined }
    this.#readers.add(reader)
    return { read: () => this.#read(reader, end), cancel: () => this.#detach(reader) }
  }

  /** Resolves once this many bytes have been received, or the body has ended or is no longer held. */
  async reached(bytes: number): Promise<void> {
    while (this.received < bytes && this.#holding && !this.#outcome) await this.#sleep()
  }

  /** Takes a copy of the whole body in place of its own chunks, so that the body is in memory only once. */
  adopt(parts: readonly Buffer[]): void {
    // What has gone to a file had no room in the shared memory, and a slow reader would keep it there.
    if (!this.#holding || this.#files.length > 0) return
    this.#space.memory.give(this.#weight - this.#size)
    this.#weight = this.#size
    this.#segments = []
    this.#size = 0
    for (const part of parts) this.#append(part, part.length, part.length)
  }

  /** No further reader will come. When the last one has left, so does the source. */
  release(): void {
    if (this.#holding && this.#contested) void this.#shedStragglers()
    this.#holding = false
    this.#settleHeld(false)
    this.#trim()
  }

  get #abandoned(): boolean {
    return !this.#holding && this.#readers.size === 0
  }

  /** Whether one reader could still keep another waiting. */
  get #contested(): boolean {
    return this.#readers.size > 1 && !this.#outcome
  }

  async #drain(): Promise<void> {
    try {
      for (let chunk = await this.#source.read(); chunk; chunk = await this.#source.read()) {
        this.received += chunk.length
        if (this.#readers.size === 0 && this.#options.worthHolding?.() === false) await this.#stopHolding()
        if (this.#holding && this.received > this.#options.holdUpTo) await this.#stopHolding()
        if (!this.#keepInMemory(chunk, this.#options.memory)) await this.#overflow(chunk)
        this.#trim()
      }
      this.#outcome = 'ended'
    } catch (error) {
      this.#outcome = error as Error
    }
    this.#settleHeld(this.#holding && this.#outcome === 'ended')
    this.#trim()
  }

  #keepInMemory(chunk: Buffer, limit: number, spared = 0): boolean {
    const weight = chunk.length + CHUNK_OVERHEAD
    if (this.#weight + weight > limit || !this.#space.memory.take(weight, spared)) return false
    this.#weight += weight
    this.#append(chunk, chunk.length, weight)
    return true
  }

  async #overflow(chunk: Buffer): Promise<void> {
    if (this.#keepInMemory(chunk, this.#options.spareMemory ?? 0, RESERVE)) return
    if ((this.#holding || this.#options.runAhead) && (await this.#keepInFile(chunk))) return
    // Without a usable disk, a body that fits the shared memory can still be held.
    if (this.#holding && this.#keepInMemory(chunk, Number.POSITIVE_INFINITY)) return
    if (this.#holding) await this.#stopHolding()
    while (this.#segments.length > 0) {
      this.#full = true
      await this.#sleep()
      this.#full = false
      // Going on as soon as there is room keeps the sender from one long wait, which it might not sit out.
      if (
        this.#keepInMemory(chunk, this.#options.memory) ||
        (this.#options.runAhead && (await this.#keepInFile(chunk)))
      )
        return
    }
    this.#append(chunk, chunk.length, 0)
  }

  async #stopHolding(): Promise<void> {
    this.#settleHeld(false)
    // Readers that are about to open, those that waited for `held` among them, get their turn first.
    await new Promise(setImmediate)
    this.release()
  }

  async #keepInFile(chunk: Buffer): Promise<boolean> {
    if (this.#files.at(-1)?.full !== false) this.#files.push(new SpoolFile(this.#space))
    const file = this.#files.at(-1) as SpoolFile
    const position = await file.append(chunk, this.#size + chunk.length)
    if (position === undefined) return false
    const last = this.#segments.at(-1)
    if (last && !Buffer.isBuffer(last.place) && last.place.file === file) {
      this.#size += chunk.length
      last.end = this.#size
    } else this.#append({ file, position }, chunk.length, 0)
    return true
  }

  #append(place: Segment['place'], length: number, weight: number): void {
    this.#segments.push({ start: this.#size, end: this.#size + length, place, weight })
    this.#size += length
  }

  async #read(reader: Reader, end: number): Promise<Buffer | undefined> {
    while (this.#readers.has(reader) && reader.offset < end) {
      reader.waiting = reader.offset >= this.#size && !this.#outcome
      if (!reader.waiting && !reader.straggling) break
      await this.#sleep()
    }
    if (reader.leftBehind) throw reader.leftBehind
    const { offset } = reader
    if (offset >= end || (offset >= this.#size && this.#outcome === 'ended')) {
      this.#detach(reader)
      return undefined
    }
    if (!this.#readers.has(reader)) throw new Error('the body was cancelled')
    if (offset >= this.#size) throw this.#outcome
    const found = this.#bytesAt(offset, end)
    const chunk = Buffer.isBuffer(found) ? found : await found
    if (reader.leftBehind) throw reader.leftBehind
    reader.offset += chunk.length
    // A client that has been given all of its range may be slow to ask again.
    if (reader.offset >= end) this.#detach(reader)
    else if (!this.#holding) this.#trim()
    return chunk
  }

  #bytesAt(offset: number, end: number): Buffer | Promise<Buffer> {
    const { start, end: segmentEnd, place } = this.#segmentAt(offset)
    const length = Math.min(segmentEnd, end, offset + READ_SIZE) - offset
    return Buffer.isBuffer(place)
      ? place.subarray(offset - start, offset - start + length)
      : place.file.read(place.position + offset - start, length)
  }

  /**
   * Hashes the body in the wake of the slowest reader, and leaves each straggler behind with the digest of all before it.
   * Only a body that is shared and cannot be held pays for this, and once, however many readers it has.
   */
  async #shedStragglers(): Promise<void> {
    const hash = prefixHash()
    const stragglers = new Stragglers<Reader>()
    const sampling = setInterval(() => {
      for (const reader of stragglers.sample([...this.#readers], this.#size, this.#full)) reader.straggling = true
      this.#trim()
    }, SAMPLE_INTERVAL).unref()
    this.#hashed = 0
    try {
      while (this.#contested) {
        const slowest = this.#slowestOffset()
        if (this.#hashed < slowest) {
          const chunk = await this.#bytesAt(this.#hashed, slowest)
          hash.update(chunk)
          this.#hashed += chunk.length
          this.#trim()
          continue
        }
        const shed = [...this.#readers].filter(({ straggling, offset }) => straggling && offset === slowest)
        for (const reader of shed) {
          reader.leftBehind = new LeftBehind(slowest, hash.copy().digest())
          this.#detach(reader)
        }
        if (shed.length === 0) await this.#sleep()
      }
    } catch (error) {
      // Without the hash nobody could resume, so the readers stay together.
      this.#space.report(error as Error)
    }
    clearInterval(sampling)
    for (const reader of this.#readers) reader.straggling = false
    this.#hashed = Number.POSITIVE_INFINITY
    this.#trim()
  }

  #slowestOffset(): number {
    let slowest = this.#size
    for (const { offset } of this.#readers) slowest = Math.min(slowest, offset)
    return slowest
  }

  #segmentAt(offset: number): Segment {
    let [low, high] = [0, this.#segments.length - 1]
    while (low < high) {
      const middle = (low + high) >> 1
      if ((this.#segments[middle] as Segment).end > offset) high = middle
      else low = middle + 1
    }
    return this.#segments[low] as Segment
  }

  #detach(reader: Reader): void {
    if (this.#readers.delete(reader)) this.#trim()
  }

  /** Frees what nobody will read again, and wakes whoever waits for a change. */
  #trim(): void {
    if (!this.#holding) {
      const needed = Math.min(this.#slowestOffset(), this.#hashed)
      while (this.#segments[0] && this.#segments[0].end <= needed) {
        const { weight } = this.#segments.shift() as Segment
        this.#weight -= weight
        this.#space.memory.give(weight)
      }
      if (this.#abandoned) this.#source.cancel()
      while (this.#files[0]?.isSpent(needed)) this.#files.shift()?.close()
    }
    for (const wake of this.#sleepers.splice(0)) wake()
  }

  #sleep(): Promise<void> {
    return new Promise((resolve) => this.#sleepers.push(resolve))
  }
}
