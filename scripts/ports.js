import { once } from 'node:events'
import { connect, createServer } from 'node:net'

export const LOOPBACK = '127.0.0.1'

export const loopbackUrl = (port) => `http://${LOOPBACK}:${port}`

/** Binds `server` to loopback and returns its port. */
export async function listen(server, port = 0) {
  await once(server.listen({ host: LOOPBACK, port, backlog: 4096 }), 'listening')
  return server.address().port
}

/** `preferred` if it is free, or else any free port. */
export async function freePort(preferred = 0) {
  const server = createServer()
  try {
    const port = await listen(server, preferred)
    await once(server.close(), 'close')
    return port
  } catch (error) {
    if (preferred === 0) throw error
    return freePort()
  }
}

export async function accepts(port) {
  const socket = connect(port, LOOPBACK)
  try {
    await once(socket, 'connect')
    return true
  } catch {
    return false
  } finally {
    socket.destroy()
  }
}
