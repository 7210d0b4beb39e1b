// Arguments: the proxy's port, and a count. Opens that many connections whose requests never end: half in the head,
// half in the body. Prints a line each time all have sent something, and fails if the proxy answers or closes one.
import { once } from 'node:events'
import { connect } from 'node:net'
import { LOOPBACK } from '../../scripts/ports.js'
import { forEachConcurrently } from '../client.js'
import { MB } from '../usage.js'

const TICKS_PER_SECOND = 100
const UPLOAD = `POST /upload HTTP/1.1\r\nHost: ${LOOPBACK}\r\nContent-Length: ${8 * MB}\r\n\r\n`

// Each sends `opening` at once and `drip` every second. A body must exceed 256 bytes a second, or Larder ends it.
const HEAD = { opening: `GET /small/0 HTTP/1.1\r\nHost: ${LOOPBACK}\r\nX-Slow: `, drip: 'x' }
const BODY = { opening: UPLOAD, drip: 'x'.repeat(300) }
const BODY_ON_DISK = { ...BODY, opening: UPLOAD + 'x'.repeat(MB) }

function habitOf(index) {
  if (index % 2 === 1) return HEAD
  return index % 100 === 0 ? BODY_ON_DISK : BODY
}

function giveUp(reason) {
  console.error(`A slow client was dropped: ${reason}`)
  process.exit(1)
}

const [port, count] = process.argv.slice(2).map(Number)
const habits = Array.from({ length: count }, (_, index) => habitOf(index))
const clients = []
await forEachConcurrently(habits, async ({ opening, drip }) => {
  const socket = connect({ port, host: LOOPBACK, noDelay: true })
  for (const event of ['data', 'error', 'close']) socket.on(event, giveUp)
  await once(socket, 'connect')
  socket.write(opening)
  clients.push({ socket, drip })
})

// Paced by the clock, so that it makes up for ticks that came late.
const start = performance.now()
let sent = 0
setInterval(() => {
  const due = ((performance.now() - start) / 1000) * count
  while (sent < due) {
    const { socket, drip } = clients[sent++ % count]
    socket.write(drip)
    if (sent % count === 0) console.log('sent')
  }
}, 1000 / TICKS_PER_SECOND)
