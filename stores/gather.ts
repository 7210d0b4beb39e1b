import type { Writable } from 'node:stream'

/** Call before a write. All that is written in the same turn then leaves in one system call, and not one for each. */
export function gatherWrites(socket: Writable): void {
  if (socket.writableCorked > 0) return
  socket.cork()
  process.nextTick(() => socket.uncork())
}
