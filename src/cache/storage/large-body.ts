import { createHash, type Hash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import { type Body, chunksOf, type Span } from '../../http/body.ts'
import { Failure } from '../../http/failure.ts'
import type { BodyName } from './entry.ts'
import { PART_SIZE, partsOf } from './fingerprint.ts'

export interface PartSource {
  /** Undefined if the part is gone. Rejects if the store fails. */
  read(index: number): Promise<Buffer | undefined>
  damaged(index: number): void
  /** Whether its parts need no checking. */
  readonly trusted: boolean
}

/** Fetches the same resource from this byte on. */
export type Rescue = (from: number) => Promise<Body>

/**
 * Reads a span of a stored body a part at a time, and checks each part before it is sent. If the store fails in
 * mid-download, the rest comes from the upstream; the same checks then prove that it is still the same body.
 */
export class LargeBody implements Body {
  readonly #name: BodyName
  readonly #end: number
  readonly #source: PartSource
  readonly #rescue: Rescue
  readonly #whole: Hash | undefined
  #offset: number
  #first: Buffer | undefined
  #rescued: { body: Body; parts: AsyncGenerator<Buffer> } | undefined

  /** Undefined if its first part cannot be had. */
  static async open(name: BodyName, span: Span, rescue: Rescue, source: PartSource): Promise<LargeBody | undefined> {
    const body = new LargeBody(name, span, source, rescue)
    return (await body.begin()) ? body : undefined
  }

  private constructor(name: BodyName, span: Span, source: PartSource, rescue: Rescue) {
    this.#name = name
    this.#offset = span.start
    this.#end = span.end
    this.#source = source
    this.#rescue = rescue
    this.#whole = span.start === 0 && span.end === name.size && !source.trusted ? createHash('sha256') : undefined
  }

  /** Reads the first part, while a fault can still become a plain miss. Resolves with whether it was good. */
  async begin(): Promise<boolean> {
    this.#first = await this.#fromStore(Math.floor(this.#offset / PART_SIZE))
    return this.#first !== undefined
  }

  async read(): Promise<Buffer | undefined> {
    const offset = this.#offset
    if (offset >= this.#end) return undefined
    const index = Math.floor(offset / PART_SIZE)
    const start = index * PART_SIZE
    let part = this.#first
    this.#first = undefined
    if (!part && !this.#rescued) part = await this.#fromStore(index).catch(() => undefined)
    part ??= await this.#fromUpstream(index)
    this.#whole?.update(part)
    this.#offset = Math.max(this.#offset, start + PART_SIZE)
    if (this.#offset >= this.#end) this.cancel()
    if (start + PART_SIZE >= this.#end && this.#whole && this.#whole.digest('hex') !== this.#name.digest) {
      this.#source.damaged(index)
      throw new Failure('body-lost', 'a stored body does not match its digest')
    }
    return part.subarray(offset - start, this.#end - start)
  }

  cancel(): void {
    this.#offset = this.#end
    this.#rescued?.body.cancel()
  }

  async #fromStore(index: number): Promise<Buffer | undefined> {
    const part = await this.#source.read(index)
    if (!part || this.#source.trusted || this.#isIntact(part, index)) return part
    this.#source.damaged(index)
    return undefined
  }

  async #fromUpstream(index: number): Promise<Buffer> {
    if (!this.#rescued) {
      const body = await this.#rescue(index * PART_SIZE)
      this.#rescued = {
        body,
        parts: partsOf(
          chunksOf(() => body),
          this.#name.size - index * PART_SIZE,
        ),
      }
      if (this.#offset >= this.#end) this.cancel()
    }
    const { value } = await this.#rescued.parts.next()
    if (value && this.#isIntact(value, index)) return value
    this.cancel()
    throw new Failure('body-lost')
  }

  #isIntact(part: Buffer, index: number): boolean {
    return (
      part.length === Math.min(PART_SIZE, this.#name.size - index * PART_SIZE) &&
      crc32(part) === this.#name.checksums[index]
    )
  }
}
