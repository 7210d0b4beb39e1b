import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { LOOPBACK } from '../../scripts/ports.js'
import { findProgram, startServer } from '../../scripts/processes.js'

const config = ({ port, backend, connections = 0 }) => `
global
  nbthread 1
  maxconn ${connections + 1024}
defaults
  mode http
  timeout connect 5s
  timeout client 60s
  timeout server 60s
cache bench
  total-max-size 256
  max-object-size 1048576
  max-age 86400
listen proxy
  bind ${LOOPBACK}:${port}
  http-reuse always
  http-request cache-use bench
  http-response cache-store bench
  server backend ${LOOPBACK}:${backend.port}
`

export const haproxy = {
  name: 'haproxy',
  program: { command: 'haproxy', debianPackage: 'haproxy', versionFlag: '-v' },
  start(setting) {
    const { port, core, folder } = setting
    const file = join(folder, 'haproxy.cfg')
    writeFileSync(file, config(setting))
    return startServer({ name: 'HAProxy', command: findProgram('haproxy'), args: ['-db', '-f', file], port, core })
  },
}
