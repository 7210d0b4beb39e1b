import { writeSync, writevSync } from 'node:fs'
import { sliceParts } from '../http/body.ts'
import type { Transport } from './raw-socket.ts'

/** Up to this size, copying everything into one buffer is cheaper than a gathered write. */
const scratch = Buffer.allocUnsafeSlow(16 * 1024)

/** The socket gets this much at a time, so that a slow reader shows progress. */
const PIECE = 128 * 1024

/** The bytes on their way to one client, in order. */
export class Output {
  /** Bytes that the kernel has not taken yet. */
  backlog = 0
  readonly #transport: Transport
  readonly #onProgress: () => void
  readonly #queue: Buffer[] = []
  #flushing = false

  /** `onProgress` runs whenever the backlog has shrunk. */
  constructor(transport: Transport, onProgress: () => void) {
    this.#transport = transport
    this.#onProgress = onProgress
  }

  /** Writes latin1 text, and then buffers that hold `size` bytes together. */
  write(text: string, buffers: readonly Buffer[], size: number): void {
    const { socket, descriptor } = this.#transport
    if (socket.destroyed) return
    const direct = this.backlog === 0 ? descriptor : undefined
    const total = text.length + size
    if (total <= scratch.length) {
      let filled = scratch.write(text, 0, 'latin1')
      for (const buffer of buffers) {
        scratch.set(buffer, filled)
        filled += buffer.length
      }
      const sent = direct === undefined ? 0 : tryWrite(direct, total)
      if (sent < total) this.#enqueue([Buffer.from(scratch.subarray(sent, total))])
    } else {
      const all = [Buffer.from(text, 'latin1'), ...buffers]
      const sent = direct === undefined ? 0 : tryWriteAll(direct, all)
      if (sent < total) this.#enqueue(sliceParts(all, { start: sent, end: total }))
    }
  }

  #enqueue(buffers: readonly Buffer[]): void {
    for (const buffer of buffers) {
      this.backlog += buffer.length
      for (let start = 0; start < buffer.length; start += PIECE) this.#queue.push(buffer.subarray(start, start + PIECE))
    }
    if (!this.#flushing) this.#flush()
  }

  #flush(): void {
    const { socket } = this.#transport
    this.#flushing = this.#queue.length > 0
    if (!this.#flushing) return
    let size = 0
    const written = (error?: Error | null): void => {
      if (error || socket.destroyed) return
      this.backlog -= size
      this.#flush()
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
