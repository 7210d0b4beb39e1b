import { createServer, type Server, Socket, type SocketConstructorOpts } from 'node:net'
import { inbox } from './inbox.ts'
import { type Accepted, type Receiver, streamTransport, type Transport } from './transport.ts'

// The only file that touches Node's private socket handles. With them a connection costs one Socket, reads into one
// reused buffer and writes straight to its descriptor, and workers accept from a listener that the primary only holds.
// Where a handle looks unfamiliar, each function falls back to Node's public ways.

/** Of a connection or a listener. It can be sent to another process. */
export interface Handle {
  readonly fd: number
  onconnection(error: number, client: Handle | undefined): void
  useUserBuffer(buffer: Buffer): void
  open(descriptor: number): number
  listen(backlog: number): number
  readStart(): number
  readStop(): number
  close(): void
  /** A Unix socket has neither. */
  setNoDelay?(on: boolean): number
  setKeepAlive?(on: boolean, seconds: number): number
}

interface WithHandle {
  _handle?: Handle | null
}

const METHODS = ['useUserBuffer', 'open', 'readStart', 'readStop'] as const
/** Probes find the peers of quiet tunnels and event streams that have vanished. */
const KEEP_ALIVE_SECONDS = 60

function familiar(handle: Handle | null | undefined): Handle | undefined {
  return handle && handle.fd >= 0 && METHODS.every((name) => typeof handle[name] === 'function') ? handle : undefined
}

/** A server that gives each connection to `onAccepted`. */
export function createListener(onAccepted: (accepted: Accepted) => void): Server {
  const options = { noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_SECONDS * 1000 }
  const server = createServer({ ...options, allowHalfOpen: true, pauseOnConnect: true }, (socket) =>
    onAccepted(acceptedSocket(socket)),
  )
  let handle: Handle | null = null
  // Only between Node's bind and listen can a handle be marked as readable, which `setAccepting` needs.
  const set = (bound: Handle | null): void => {
    handle = bound
    familiar(bound)?.open((bound as Handle).fd)
  }
  Object.defineProperty(server, '_handle', { get: () => handle, set })
  return server.once('listening', () => {
    const listener = familiar(handle)
    if (!listener) return
    // Connections inherit these, which spares each of them five system calls.
    listener.setNoDelay?.(true)
    listener.setKeepAlive?.(true, KEEP_ALIVE_SECONDS)
    acceptFrom(listener, onAccepted)
  })
}

/** Stops a server from `createListener` accepting, and returns its handle for other processes. Undefined if it goes on. */
export function shareListener(server: Server): Handle | undefined {
  const listener = familiar((server as WithHandle)._handle)
  if (listener) setAccepting(listener, false)
  return listener
}

/** Takes up a listener that another process has shared. It is not accepting yet. */
export function adoptListener(listener: Handle, backlog: number, onAccepted: (accepted: Accepted) => void): void {
  acceptFrom(listener, onAccepted)
  listener.listen(backlog)
  setAccepting(listener, false)
}

/** libuv waits for a connection as it does for input, so to stop reading is to stop accepting. */
export function setAccepting(listener: Handle, on: boolean): void {
  listener.readStart()
  if (!on) listener.readStop()
}

function acceptFrom(listener: Handle, onAccepted: (accepted: Accepted) => void): void {
  // A failed accept loses that connection only.
  listener.onconnection = (_error, handle) => {
    if (!handle) return
    const options = { handle, allowHalfOpen: true, pauseOnCreate: true }
    onAccepted({ transport: () => transportOn(handle), socket: () => new Socket(options as SocketConstructorOpts) })
  }
}

/** For a plain socket that is paused, and may have input that was put back. */
export function acceptedSocket(socket: Socket): Accepted {
  function transport(): Transport {
    const donor = socket as WithHandle
    const handle = familiar(donor._handle)
    if (!handle) return streamTransport(socket)
    const early: Buffer | null = socket.readableLength > 0 ? socket.read() : null
    // Node offers `onread` only in the constructor, so the handle moves to a new Socket.
    donor._handle = null
    socket.destroy()
    return transportOn(handle, early)
  }
  return { transport, socket: () => socket }
}

function transportOn(handle: Handle, early?: Buffer | null): Transport {
  let receiver: Receiver
  const onread = { buffer: inbox.front, callback: (length: number): void => inbox.take(length, receiver) }
  const socket = new Socket({ handle, allowHalfOpen: true, onread } as SocketConstructorOpts)
  // What came before the end is handled before the end is.
  socket.on('end', inbox.flush)
  const start = (receive: Receiver): void => {
    receiver = receive
    // Not before the caller is ready. No further read can come first.
    if (early) queueMicrotask(() => receive(early, 0, early.length))
  }
  return { socket, descriptor: handle.fd, start }
}
