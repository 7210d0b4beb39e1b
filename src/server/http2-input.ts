import { constants } from 'node:http2'
import { CHUNK_OVERHEAD } from '../http/body-queue.ts'
import { CompressionError, HpackDecoder, sizeOf } from './hpack.ts'
import { type HeaderBlock, isValidField } from './http2-request.ts'

const PREFACE_SIZE = 24
const FRAME_HEAD = 9
/** The default of SETTINGS_MAX_FRAME_SIZE, which the server leaves as it is. */
const MOST_FRAME_SIZE = 16_384
const [HEADERS, CONTINUATION] = [1, 9]
const [END_STREAM, END_HEADERS, PADDED, PRIORITY] = [1, 4, 8, 32]
const PRIORITY_SIZE = 5
const NOTHING = Buffer.alloc(0)

/** The one field that the session gets in place of invalid trailers. In place of valid ones it gets none. */
export const BAD_TRAILERS = 'bad'
const BAD_TRAILERS_BLOCK = Buffer.from(`\x00\x03${BAD_TRAILERS}\x00`, 'latin1')
/** `GET https://a/`, which the session gets in place of every request. */
const REQUEST_BLOCK = Buffer.from('\x82\x87\x84\x01\x01a', 'latin1')

/** A connection error, with its code for the GOAWAY (RFC 9113 §5.4.1). */
class FrameError extends Error {
  readonly code: number

  constructor(code: number) {
    super()
    this.code = code
  }
}

/**
 * Takes the header blocks out of what a client sends, and gives Node's session a stand-in for each. Node cannot be
 * left to read them: it drops most invalid fields without a trace, and for the others nghttp2 1.68 ends the whole
 * connection. All other frames pass unread.
 */
export class Http2Input {
  readonly #decoder = new HpackDecoder()
  readonly #mostBlockSize: number
  readonly #mostWaiting: number
  readonly #onError: (code: number) => void
  /** Requests whose streams the session has not opened yet, in the order of their ids. */
  readonly #waiting: { id: number; block: HeaderBlock; weight: number }[] = []
  #waitingWeight = 0
  #lastId = 0
  /** How many more bytes pass before the next frame begins. */
  #passing = PREFACE_SIZE
  /** The start of a frame that cannot be dealt with yet. */
  #unread: Buffer = NOTHING
  /** The block that CONTINUATION frames are adding to. */
  #open: OpenBlock | undefined
  #failed = false

  constructor(mostBlockSize: number, mostWaiting: number, onError: (code: number) => void) {
    this.#mostBlockSize = mostBlockSize
    this.#mostWaiting = mostWaiting
    this.#onError = onError
  }

  /** Returns the bytes for the session. After an error there are no more. */
  read(chunk: Buffer): Buffer {
    if (this.#failed) return NOTHING
    try {
      const parts = this.#split(this.#unread.length === 0 ? chunk : Buffer.concat([this.#unread, chunk]))
      return parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts)
    } catch (error) {
      this.#failed = true
      this.#onError(codeOf(error))
      return NOTHING
    }
  }

  /** The request of a stream that the session has opened. It has refused those that are still waiting before it. */
  take(id: number): HeaderBlock {
    for (let request = this.#waiting.shift(); request; request = this.#waiting.shift()) {
      this.#waitingWeight -= request.weight
      if (request.id === id) return request.block
    }
    return undefined
  }

  #split(bytes: Buffer): Buffer[] {
    const parts: Buffer[] = []
    let passFrom = 0
    let offset = this.#passing
    while (offset + FRAME_HEAD <= bytes.length) {
      const length = bytes.readUIntBE(offset, 3)
      const type = bytes[offset + 3]
      const end = offset + FRAME_HEAD + length
      if ((type === CONTINUATION) !== (this.#open !== undefined)) throw new FrameError(constants.NGHTTP2_PROTOCOL_ERROR)
      if (type === HEADERS || type === CONTINUATION) {
        if (length > MOST_FRAME_SIZE) throw new FrameError(constants.NGHTTP2_FRAME_SIZE_ERROR)
        if (end > bytes.length) break
        if (offset > passFrom) parts.push(bytes.subarray(passFrom, offset))
        const standIn = this.#collect(bytes, offset, end)
        if (standIn) parts.push(standIn)
        passFrom = end
      }
      offset = end
    }
    if (Math.min(offset, bytes.length) > passFrom) parts.push(bytes.subarray(passFrom, offset))
    this.#passing = Math.max(offset - bytes.length, 0)
    this.#unread = offset < bytes.length ? bytes.subarray(offset) : NOTHING
    return parts
  }

  /** Takes one frame of a block, and returns the stand-in after the last (RFC 9113 §6.2, §6.10). */
  #collect(bytes: Buffer, start: number, end: number): Buffer | undefined {
    const flags = bytes[start + 4] as number
    const id = bytes.readUInt32BE(start + 5) & 0x7fffffff
    const payload = bytes.subarray(start + FRAME_HEAD, end)
    const open = this.#open ?? openBlock(id, flags, payload)
    if (id !== open.id) throw new FrameError(constants.NGHTTP2_PROTOCOL_ERROR)
    if (this.#open) open.fragments.push(payload)
    open.weight += payload.length + CHUNK_OVERHEAD
    if (flags & END_HEADERS) {
      this.#open = undefined
      return standInFrame(open, this.#decode(open))
    }
    if (open.weight > this.#mostBlockSize + MOST_FRAME_SIZE) throw new FrameError(constants.NGHTTP2_ENHANCE_YOUR_CALM)
    this.#open = open
    return undefined
  }

  #decode({ id, fragments }: OpenBlock): Buffer {
    const bytes = fragments.length === 1 ? (fragments[0] as Buffer) : Buffer.concat(fragments)
    const block = this.#decoder.decode(bytes, this.#mostBlockSize)
    if (id <= this.#lastId) return block?.every(isValidField) ? NOTHING : BAD_TRAILERS_BLOCK
    const weight = (block ?? []).reduce((sum, field) => sum + sizeOf(field), CHUNK_OVERHEAD)
    this.#lastId = id
    this.#waiting.push({ id, block, weight })
    this.#waitingWeight += weight
    if (this.#waitingWeight > this.#mostWaiting) throw new FrameError(constants.NGHTTP2_ENHANCE_YOUR_CALM)
    return REQUEST_BLOCK
  }
}

interface OpenBlock {
  readonly id: number
  readonly flags: number
  readonly priority: Buffer
  readonly fragments: Buffer[]
  weight: number
}

function openBlock(id: number, flags: number, payload: Buffer): OpenBlock {
  if (!(flags & (PADDED | PRIORITY))) return { id, flags, priority: NOTHING, fragments: [payload], weight: 0 }
  const [priorityAt, padding] = flags & PADDED ? [1, payload[0] ?? 0] : [0, 0]
  const from = priorityAt + (flags & PRIORITY ? PRIORITY_SIZE : 0)
  const to = payload.length - padding
  if (from > payload.length) throw new FrameError(constants.NGHTTP2_FRAME_SIZE_ERROR)
  if (from > to) throw new FrameError(constants.NGHTTP2_PROTOCOL_ERROR)
  return { id, flags, priority: payload.subarray(priorityAt, from), fragments: [payload.subarray(from, to)], weight: 0 }
}

function standInFrame({ id, flags, priority }: OpenBlock, block: Buffer): Buffer {
  const length = priority.length + block.length
  const frame = Buffer.allocUnsafe(FRAME_HEAD + length)
  frame.writeUIntBE(length, 0, 3)
  frame[3] = HEADERS
  frame[4] = (flags & (END_STREAM | PRIORITY)) | END_HEADERS
  frame.writeUInt32BE(id, 5)
  frame.set(priority, FRAME_HEAD)
  frame.set(block, FRAME_HEAD + priority.length)
  return frame
}

function codeOf(error: unknown): number {
  if (error instanceof FrameError) return error.code
  return error instanceof CompressionError ? constants.NGHTTP2_COMPRESSION_ERROR : constants.NGHTTP2_INTERNAL_ERROR
}
