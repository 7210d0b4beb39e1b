import { fileURLToPath } from 'node:url'
import { startServer } from '../../scripts/processes.js'
import { COMPILER_SECONDS } from '../round.js'

const SERVER = fileURLToPath(new URL('bare-http2-server.js', import.meta.url))

/** The most that a server on node:http2 can do. */
export const bareHttp2 = {
  name: 'node:http2',
  warmUpSeconds: COMPILER_SECONDS,
  start: ({ port, core, tls }) =>
    startServer({ name: 'node:http2', command: process.execPath, args: [SERVER, port, tls.cert, tls.key], port, core }),
}
