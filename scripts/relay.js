import { connect, createServer } from 'node:net'
import { LOOPBACK, listen } from './ports.js'

/**
 * Stands between a store and its server on loopback. Set `onRequest` or `onReply` to hold back or tamper with the
 * traffic: each is given the client's socket, the bytes and the server's socket, and sends on what it likes.
 */
export async function startRelay(port) {
  const relay = {}
  const listener = createServer({ noDelay: true }, (client) => {
    const server = connect({ port, host: LOOPBACK, noDelay: true })
    client.on('data', (bytes) => (relay.onRequest ? relay.onRequest(client, bytes, server) : server.write(bytes)))
    server.on('data', (bytes) => (relay.onReply ? relay.onReply(client, bytes, server) : client.write(bytes)))
    for (const socket of [client, server])
      socket.on('error', () => {}).on('close', () => [client.destroy(), server.destroy()])
  })
  relay.port = await listen(listener)
  return Object.assign(relay, { host: `${LOOPBACK}:${relay.port}`, close: () => void listener.close() })
}
