import { createHash, hash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import { owned } from '../../../stores/owned.ts'
import { type Body, piecesOf } from '../../http/body.ts'
import type { BodyName } from './entry.ts'

/** Bodies are stored in parts of this size. It fits a memcached item, and is what a streaming reader holds at a time. */
export const PART_SIZE = 512 * 1024

/** Works out a body's name while it is being read. */
export class Fingerprint implements Body {
  readonly #source: Body
  readonly #hash = createHash('sha256')
  readonly #checksums: number[] = []
  #size = 0

  constructor(source: Body) {
    this.#source = source
  }

  async read(): Promise<Buffer | undefined> {
    const chunk = await this.#source.read()
    if (!chunk) return undefined
    this.#hash.update(chunk)
    for (let start = 0; start < chunk.length; ) {
      const part = Math.floor(this.#size / PART_SIZE)
      const piece = chunk.subarray(start, start + PART_SIZE - (this.#size % PART_SIZE))
      this.#checksums[part] = crc32(piece, this.#checksums[part])
      this.#size += piece.length
      start += piece.length
    }
    return chunk
  }

  cancel(): void {
    this.#source.cancel()
  }

  /** Call once, after the end. */
  name(): BodyName {
    const checksums = this.#size > PART_SIZE ? this.#checksums : []
    return { digest: this.#hash.digest('hex'), size: this.#size, checksums }
  }
}

/** Cuts a body of known size into parts that each own their memory. */
export async function* partsOf(chunks: AsyncIterable<Buffer>, size: number): AsyncGenerator<Buffer> {
  let part: Buffer | undefined
  let offset = 0
  for await (const chunk of chunks) {
    for (let taken = 0; taken < chunk.length && offset < size; ) {
      part ??= Buffer.allocUnsafeSlow(Math.min(PART_SIZE, size - offset))
      const copied = chunk.copy(part, offset % PART_SIZE, taken)
      taken += copied
      offset += copied
      if (offset === size || offset % PART_SIZE === 0) {
        yield part
        part = undefined
      }
    }
  }
}

/** As `partsOf`, for a body that is in one buffer. */
export function partsOfBytes(bytes: Buffer): Buffer[] {
  return piecesOf(bytes, PART_SIZE).map(owned)
}

export function digestOf(parts: readonly Buffer[]): string {
  // For a small body, a Hash object costs more than the hashing.
  if (parts.length === 1) return hash('sha256', parts[0] as Buffer, 'hex')
  return parts.reduce((sofar, part) => sofar.update(part), createHash('sha256')).digest('hex')
}

/** The name of a body that is in its parts already. */
export function nameOf(parts: readonly Buffer[]): BodyName {
  const size = parts.reduce((sum, part) => sum + part.length, 0)
  return { digest: digestOf(parts), size, checksums: size > PART_SIZE ? parts.map((part) => crc32(part)) : [] }
}
