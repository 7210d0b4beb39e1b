import { readFileSync } from 'node:fs'
import { certificate } from '../../scripts/certificate.js'
import { temporaryFolder } from '../../scripts/lifecycle.js'
import { LOOPBACK } from '../../scripts/ports.js'
import { larder } from '../contestants/larder.js'
import { nginx } from '../contestants/nginx.js'
import { WORKLOADS } from '../workloads.js'
import { beside } from './beside.js'
import { CIPHER, H2LOAD, runH2load } from './h2load.js'
import { fetchAllOverHttp2, fetchAllOverTls } from './secure-client.js'

const OPENSSL = { command: 'openssl', debianPackage: 'openssl', versionFlag: 'version' }

// Both have 64 requests in flight.
const PROTOCOLS = [
  { name: 'HTTP/1.1', protocol: 'http/1.1', connections: 64, streams: 1, fetchAll: fetchAllOverTls },
  { name: 'HTTP/2', protocol: 'h2', connections: 8, streams: 8, fetchAll: fetchAllOverHttp2 },
]

function run(setting) {
  const files = certificate(temporaryFolder().path, LOOPBACK)
  const ca = readFileSync(files.cert)
  const workloads = PROTOCOLS.map(({ fetchAll, ...protocol }) => ({
    ...protocol,
    paths: WORKLOADS.hit,
    drive: runH2load,
    fetchAll: (proxy, paths) => fetchAll(proxy, paths, ca),
    needs: { tls: files },
    contestants: [larder, nginx],
  }))
  return beside(`Hits over TLS 1.3, with one P-256 certificate and ${CIPHER}`, workloads, setting)
}

export const tls = { about: 'hits over TLS, with HTTP/1.1 and HTTP/2', programs: [nginx.program, H2LOAD, OPENSSL], run }
