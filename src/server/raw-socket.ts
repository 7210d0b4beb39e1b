import { Socket, type SocketConstructorOpts } from 'node:net'

// The only file that touches Node's private socket handle. It lets a connection read into one reused buffer and
// write straight to the descriptor, which bypasses the stream machinery on both sides.

/** `buffer` is reused as soon as this returns: copy whatever must last. */
export type Receiver = (buffer: Buffer, length: number) => void

export interface Transport {
  readonly socket: Socket
  /** For synchronous writes while the socket has nothing queued. Invalid once the socket is destroyed. */
  readonly descriptor: number | undefined
}

interface WithHandle {
  _handle?: { fd?: unknown; useUserBuffer?: unknown } | null
}

const readBuffer = Buffer.allocUnsafeSlow(64 * 1024)

/** Starts reading through public stream events. Works for every socket, TLS included. */
export function streamTransport(socket: Socket, receive: Receiver): Transport {
  socket.on('data', (chunk: Buffer) => receive(chunk, chunk.length)).resume()
  return { socket, descriptor: undefined }
}

/** Starts reading a plain socket that was accepted paused. Falls back to stream events if the handle looks unfamiliar. */
export function rawTransport(accepted: Socket, receive: Receiver): Transport {
  const handle = (accepted as WithHandle)._handle
  if (typeof handle?.useUserBuffer !== 'function' || typeof handle.fd !== 'number' || handle.fd < 0) {
    return streamTransport(accepted, receive)
  }
  // Node offers `onread` only in the constructor, so the handle moves to a new Socket.
  ;(accepted as WithHandle)._handle = null
  accepted.destroy()
  const onread = { buffer: readBuffer, callback: (length: number): void => receive(readBuffer, length) }
  return { socket: new Socket({ handle, allowHalfOpen: true, onread } as SocketConstructorOpts), descriptor: handle.fd }
}
