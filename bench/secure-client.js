import { once } from 'node:events'
import { connect } from 'node:http2'
import { Agent } from 'node:https'
import { buffer } from 'node:stream/consumers'
import { LOOPBACK } from '../scripts/ports.js'
import { checkAnswer, fetchAllChecked, forEachConcurrently } from './client.js'
import { BROWSER_FIELDS } from './resources.js'

// RFC 9113 §8.2.2: HTTP/2 forbids Connection.
export const FIELDS = BROWSER_FIELDS.filter(([name]) => name !== 'Connection')

const TIMEOUT_MS = 15_000
// Handshakes are dear, and these are not the ones that are measured.
const SOCKETS = 4

export const secureUrl = ({ port }) => `https://${LOOPBACK}:${port}`

export const fetchAllOverTls = (proxy, paths, ca) =>
  fetchAllChecked(secureUrl(proxy), paths, new Agent({ keepAlive: true, maxSockets: SOCKETS, ca }))

export async function fetchAllOverHttp2(proxy, paths, ca) {
  const session = connect(secureUrl(proxy), { ca })
  session.setTimeout(TIMEOUT_MS, () => session.destroy(new Error(`no answer in ${TIMEOUT_MS} ms`)))
  const fetchOne = async (path) => {
    const stream = session.request({ ':path': path, ...Object.fromEntries(FIELDS) })
    const [[headers], body] = await Promise.all([once(stream, 'response'), buffer(stream)])
    checkAnswer(path, { status: headers[':status'], body })
  }
  try {
    // Waiting for the session's end turns its errors into a rejection.
    await Promise.all([forEachConcurrently(paths, fetchOne).then(() => session.close()), once(session, 'close')])
  } finally {
    session.destroy()
  }
}
