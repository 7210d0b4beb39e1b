import { writeSync, writevSync } from 'node:fs'
import { piecesOf, sliceParts } from '../http/body.ts'
import type { Transport } from './transport.ts'
import { writeThisTurn } from './turn.ts'

/** Up to this size, copying everything into one buffer is cheaper than a gathered write. */
const scratch = Buffer.allocUnsafeSlow(16 * 1024)

/** The socket gets this much at a time, so that a slow reader shows progress. */
const PIECE = 128 * 1024

const BURST = 32 * 1024

/** The bytes on their way to one client, in order. */
export class Output {
  /** Bytes that the kernel has not taken yet. */
  backlog = 0
  readonly #transport: Transport
  readonly #onProgress: () => void
  /** What has been written in this turn. */
  #fresh: (string | Buffer)[] | undefined
  #freshSize = 0
  /** What the kernel would not take at once. */
  readonly #queue: Buffer[] = []
  #writing = false

  /** `onProgress` runs whenever the backlog has shrunk. */
  constructor(transport: Transport, onProgress: () => void) {
    this.#transport = transport
    this.#onProgress = onProgress
  }

  /** Takes latin1 text and buffers, and the list itself. */
  write(pieces: (string | Buffer)[]): void {
    for (const piece of pieces) {
      this.#freshSize += piece.length
      this.backlog += piece.length
    }
    if (this.#fresh) this.#fresh.push(...pieces)
    else {
      this.#fresh = pieces
      writeThisTurn(this)
    }
  }

  /** For a body that comes in pieces: holding back too much would make a client that keeps up look as if it lagged. */
  flushIfMuch(): void {
    if (this.#freshSize >= BURST) this.flush()
  }

  flush(): void {
    const { socket, descriptor } = this.#transport
    const pieces = this.#fresh
    const size = this.#freshSize
    this.#fresh = undefined
    this.#freshSize = 0
    if (!pieces || socket.destroyed) return
    const direct = this.#writing ? undefined : descriptor
    let sent = 0
    if (size <= scratch.length) {
      gather(pieces)
      if (direct !== undefined) sent = tryWrite(direct, size)
      if (sent < size) this.#enqueue([Buffer.from(scratch.subarray(sent, size))])
    } else {
      const buffers = pieces.map((piece) => (typeof piece === 'string' ? Buffer.from(piece, 'latin1') : piece))
      if (direct !== undefined) sent = tryWriteAll(direct, buffers)
      if (sent < size) this.#enqueue(sliceParts(buffers, { start: sent, end: size }))
    }
    this.backlog -= sent
    if (sent > 0) this.#onProgress()
  }

  #enqueue(buffers: readonly Buffer[]): void {
    for (const buffer of buffers) this.#queue.push(...piecesOf(buffer, PIECE))
    if (!this.#writing) this.#writeQueued()
  }

  #writeQueued(): void {
    const { socket } = this.#transport
    this.#writing = this.#queue.length > 0
    if (!this.#writing) return
    let size = 0
    const written = (error?: Error | null): void => {
      if (error || socket.destroyed) return
      this.backlog -= size
      this.#writeQueued()
      this.#onProgress()
    }
    socket.cork()
    for (let last = false; !last; ) {
      const buffer = this.#queue.shift() as Buffer
      size += buffer.length
      last = size >= PIECE || this.#queue.length === 0
      socket.write(buffer, last ? written : undefined)
    }
    socket.uncork()
  }
}

function gather(pieces: readonly (string | Buffer)[]): void {
  let filled = 0
  for (const piece of pieces) {
    if (typeof piece === 'string') scratch.write(piece, filled, piece.length, 'latin1')
    else scratch.set(piece, filled)
    filled += piece.length
  }
}

// On any error, a full kernel buffer included, the bytes go to the socket, which waits or reports it as usual.

function tryWrite(descriptor: number, size: number): number {
  try {
    return writeSync(descriptor, scratch, 0, size)
  } catch {
    return 0
  }
}

function tryWriteAll(descriptor: number, buffers: readonly Buffer[]): number {
  try {
    return writevSync(descriptor, buffers)
  } catch {
    return 0
  }
}
