import type { Fields } from './fields.ts'

/** Bytes that one consumer pulls, one read at a time. */
export interface Body {
  /** The next chunk, or undefined at the end. Rejects if the body was cut short. */
  read(): Promise<Buffer | undefined>
  /** Gives up on the rest and frees what it holds. Harmless after the end. */
  cancel(): void
  /** All that is left, if it has arrived and has no trailers. Nothing can be read after that. */
  takeWhole?(): Buffer[] | undefined
  /** From now on, a read that has to wait goes on waiting until about this many bytes have come, or the last. */
  gather?(bytes: number): void
  /** Known once the end has been read. */
  readonly trailers?: Fields | undefined
}

/** The bytes from `start` up to, and not including, `end`. */
export interface Span {
  readonly start: number
  readonly end: number
}

export function bodyOf(...parts: readonly Buffer[]): Body {
  const chunks = [...parts]
  return { read: async () => chunks.shift(), cancel: () => void chunks.splice(0) }
}

/** The body is opened when the first chunk is asked for. */
export async function* chunksOf(open: () => Body | undefined): AsyncGenerator<Buffer> {
  const body = open()
  if (!body) throw new Error('the body is gone')
  try {
    for (let chunk = await body.read(); chunk; chunk = await body.read()) yield chunk
  } finally {
    body.cancel()
  }
}

/** Views of the buffers that together hold the span. */
export function sliceParts(parts: readonly Buffer[], { start, end }: Span): Buffer[] {
  const slices: Buffer[] = []
  let offset = 0
  for (const part of parts) {
    if (offset < end && offset + part.length > start)
      slices.push(part.subarray(Math.max(start - offset, 0), end - offset))
    offset += part.length
  }
  return slices
}

/** Views of at most this size. */
export function piecesOf(buffer: Buffer, size: number): Buffer[] {
  if (buffer.length > 0 && buffer.length <= size) return [buffer]
  return Array.from({ length: Math.ceil(buffer.length / size) }, (_, i) => buffer.subarray(i * size, (i + 1) * size))
}

/** Skips to the span and stops reading after it. */
export function sliceBody(body: Body, { start, end }: Span): Body {
  let offset = 0
  return {
    cancel: () => body.cancel(),
    async read() {
      while (offset < end) {
        const chunk = await body.read()
        if (!chunk) return undefined
        const [slice] = sliceParts([chunk], { start: start - offset, end: end - offset })
        offset += chunk.length
        if (slice) return slice
      }
      body.cancel()
      return undefined
    },
  }
}
