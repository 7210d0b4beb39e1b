import { subscribe } from 'node:diagnostics_channel'
import type { Socket } from 'node:net'
import type { DiagnosticsChannel } from 'undici'
import { Failure } from '../../http/failure.ts'
import type { OnRepair } from './faults.ts'
import { type Recipient, Repairer } from './repairer.ts'

const repairers = new WeakMap<Socket, Repairer>()

let sending: Recipient | undefined

/** Call when undici is about to write a request. It names the connection right after, but only on this channel. */
export function aboutToSend(recipient: Recipient): void {
  sending = recipient
}

subscribe('undici:client:sendHeaders', (message) => {
  if (sending) repairers.get((message as DiagnosticsChannel.ClientSendHeadersMessage).socket)?.expect(sending)
  sending = undefined
})

/**
 * Repairs what a connection receives before undici reads it. undici has no lenient parser, and ends the connection at
 * the first fault, when it is too late: a POST cannot be sent again, and a body may be half delivered.
 */
export function repairResponses(socket: Socket, onRepair: OnRepair): void {
  const repairer = new Repairer(onRepair)
  const push = socket.push.bind(socket)
  repairers.set(socket, repairer)
  // A stream around the socket would cost every response another pass through a buffer and the event loop.
  socket.push = (received: Buffer | null): boolean => {
    if (repairer.isSpent) return false
    try {
      const bytes = received ? repairer.read(received) : Buffer.from(repairer.end())
      const wantsMore = bytes.length === 0 || push(bytes)
      // undici reads what it has been given, and then lets the connection go.
      return received && !repairer.isSpent ? wantsMore : push(null)
    } catch (error) {
      socket.destroy(Failure.from(error))
      return false
    }
  }
}
