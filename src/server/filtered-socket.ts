import type { Socket } from 'node:net'
import { Duplex } from 'node:stream'
import { MessageChannel } from 'node:worker_threads'

const WORTH_FREEING = 4096

/** What is transferred to a closed port is freed at once. */
const { port1: nowhere } = new MessageChannel()
nowhere.close()

/** A socket for an HTTP/2 session that reads what `filter` makes of the input. Only the session may write to it. */
export function filteredSocket(socket: Socket, filter: (chunk: Buffer) => Buffer): Duplex {
  const duplex = new Duplex({
    read: () => socket.resume(),
    writev: (parts, done) => {
      const chunks = parts.map(({ chunk }): Buffer => chunk)
      const written = (error?: Error | null): void => {
        if (!error) free(chunks)
        done(error)
      }
      socket.cork()
      for (const chunk of chunks) socket.write(chunk, chunk === chunks.at(-1) ? written : undefined)
      socket.uncork()
    },
    final: (done) => socket.end(done),
    destroy: (error, done) => {
      socket.destroy()
      done(error)
    },
  })
  socket.on('data', (chunk: Buffer) => {
    const filtered = filter(chunk)
    if (filtered.length > 0 && !duplex.push(filtered)) socket.pause()
  })
  return duplex
}

/** Node copies all that a session writes to a Duplex. Left to the collector, the copies double the cost of a large hit. */
function free(chunks: readonly Buffer[]): void {
  const own = chunks.filter(({ length, buffer }) => length >= WORTH_FREEING && length === buffer.byteLength)
  if (own.length > 0)
    nowhere.postMessage(
      undefined,
      own.map(({ buffer }) => buffer as ArrayBuffer),
    )
}
