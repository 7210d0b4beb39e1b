import type { Socket } from 'node:net'

/** `buffer` is reused as soon as this returns: copy whatever must last. */
export type Receiver = (buffer: Buffer, from: number, to: number) => void

/** The way in and out of one HTTP/1.1 connection. */
export interface Transport {
  readonly socket: Socket
  /** For synchronous writes while the socket has nothing queued. Invalid once the socket is destroyed. */
  readonly descriptor: number | undefined
  /** Call it at once. */
  start(receive: Receiver): void
}

/** A new connection. Call one of these, once. */
export interface Accepted {
  /** For plain HTTP/1.1. */
  transport(): Transport
  /** It is paused. */
  socket(): Socket
}

/** Reads through public stream events. Works for every socket, TLS included. */
export function streamTransport(socket: Socket): Transport {
  const start = (receive: Receiver): void => {
    socket.on('data', (chunk: Buffer) => receive(chunk, 0, chunk.length)).resume()
  }
  return { socket, descriptor: undefined, start }
}
