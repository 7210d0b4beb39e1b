import { readFileSync } from 'node:fs'
import { certificate } from '../scripts/certificate.js'
import { temporaryFolder } from '../scripts/lifecycle.js'
import { LOOPBACK } from '../scripts/ports.js'
import { fetchAllCompressed, runCompressedRound } from './compressed.js'
import { bareHttp2 } from './contestants/bare-http2.js'
import { larderTracingAll, larderTracingSome, larderWithMissRate } from './contestants/edge.js'
import { haproxy } from './contestants/haproxy.js'
import { larderOn, larderWithAccessLog, larderWithPreset, plainLarder } from './contestants/larder.js'
import { nginx } from './contestants/nginx.js'
import { varnish } from './contestants/varnish.js'
import { measureFills } from './fill.js'
import { H2LOAD, runH2load } from './h2load.js'
import { pathsOf } from './resources.js'
import { fetchAllOverHttp2, fetchAllOverTls } from './secure-client.js'
import { DISK, MEMCACHED, REDIS } from './stores/kinds.js'

const OPENSSL = { command: 'openssl', debianPackage: 'openssl', versionFlag: 'version' }

export const HITS = pathsOf('small', 1000)
const PASSES = pathsOf('uncacheable', 1000)

const COOKIES = [
  '_ga=GA1.1.1207338862.1734951423',
  '_ga_X4QW7B2KJ9=GS1.1.1734951423.3.1.1734951871.0.0.0',
  '_fbp=fb.1.1734951423512.482910573920184756',
  'wordpress_test_cookie=WP%20Cookie%20check',
  'banner_closed=1',
]
const WITH_COOKIES = { extraFields: [['Cookie', COOKIES.join('; ')]] }

/** Larder's rate as a multiple of the peer's. `target` is the least for that, and `p99` the most for the ratio of their p99. */
const beside = (peer, target, p99) => ({ peer, target, p99, isSetting: false })
/** The rate with a setting, as a part of that without. */
const costOf = (peer, target) => ({ peer, target, isSetting: true })

function fills() {
  // Number 0 is the warm-up's first request.
  let first = 1
  async function run(round) {
    const measurement = await measureFills({ ...round, kind: 'small', first })
    first += measurement.requests
    return measurement
  }
  return { paths: pathsOf('small', 1), run, needs: { fills: true } }
}

/** The URLs come in turn, and the memory holds about a tenth of them. */
const beyondMemory = (store, target) => ({
  about: '10,000 URLs, 2 MB of memory',
  comparisons: [beside(nginx, target)],
  programs: store.program && [store.program],
  load: () => ({
    paths: pathsOf('small', 10_000),
    needs: { store, config: { stores: { hotSize: '2mb', timeout: '5s' } } },
  }),
})

function secure(protocol, fetchAll) {
  const tls = certificate(temporaryFolder().path, LOOPBACK)
  const ca = readFileSync(tls.cert)
  const fetchAllTrusting = (proxy, paths) => fetchAll(proxy, paths, ca)
  return { ...protocol, paths: HITS, drive: runH2load, fetchAll: fetchAllTrusting, needs: { tls } }
}

const compressed = (kind, config) => ({
  paths: pathsOf(kind, 50),
  needs: { compress: true, config },
  run: runCompressedRound,
  fetchAll: fetchAllCompressed,
  plain: { paths: pathsOf('packed', 50) },
})

/**
 * `load` returns what `race` takes: paths that are asked for in a loop, all with bodies of one size, and how.
 *
 * A contestant is `{ name, program?, warmUpSeconds?, start }`. `start({ port, core, folder, backend, bodySize, nodeArgs })`
 * also gets the load's `needs`, and resolves to `{ pid, url, stop, check? }`. `check` runs after every round, and throws to
 * void the run.
 */
export const WORKLOADS = {
  hit: {
    about: '1,000 URLs of 1 kB',
    comparisons: [
      ...[beside(nginx, 1.4, 1.5), beside(varnish), beside(haproxy, 1)],
      ...[DISK, REDIS, MEMCACHED].map((store) => costOf(larderOn(store), 0.9)),
      ...[costOf(larderWithAccessLog, 0.6), costOf(larderWithMissRate)],
      ...[costOf(larderTracingSome, 0.9), costOf(larderTracingAll)],
    ],
    load: () => ({ paths: HITS }),
  },
  large: {
    about: '100 URLs of 100 kB',
    comparisons: [beside(nginx, 1, 1.5), beside(varnish), beside(haproxy)],
    load: () => ({ paths: pathsOf('large', 100) }),
  },
  mixed: {
    about: 'hits, with 10% uncacheable',
    comparisons: [beside(nginx, 1.05, 1.5), beside(varnish), beside(haproxy)],
    load: () => ({ paths: HITS.map((path, index) => (index % 10 === 9 ? PASSES[index] : path)) }),
  },
  pass: {
    about: 'all uncacheable',
    comparisons: [
      ...[beside(nginx, 0.7), beside(varnish, 2.3), beside(haproxy)],
      ...[costOf(larderWithMissRate), costOf(larderTracingAll)],
    ],
    load: () => ({ paths: PASSES }),
  },
  post: {
    about: 'POSTs of 1 kB',
    comparisons: [beside(nginx, 0.6), beside(varnish)],
    load: () => ({ paths: pathsOf('form', 100) }),
  },
  upload: {
    about: 'POSTs of 1 MB, buffered',
    comparisons: [beside(nginx, 0.7)],
    load: () => ({ paths: pathsOf('upload', 16), connections: 16 }),
  },
  fill: { about: 'every URL is new', comparisons: [beside(nginx), beside(varnish, 1.1)], load: fills },
  disk: beyondMemory(DISK, 0.35),
  redis: beyondMemory(REDIS, 0.35),
  memcached: beyondMemory(MEMCACHED),
  // Both of these have 64 requests in flight.
  tls: {
    about: 'hits over TLS 1.3',
    comparisons: [beside(nginx, 1)],
    programs: [H2LOAD, OPENSSL],
    load: () => secure({ protocol: 'http/1.1', connections: 64, streams: 1 }, fetchAllOverTls),
  },
  http2: {
    about: 'hits over HTTP/2 and TLS',
    comparisons: [beside(nginx), beside(bareHttp2, 0.85)],
    programs: [H2LOAD, OPENSSL],
    load: () => secure({ protocol: 'h2', connections: 8, streams: 8 }, fetchAllOverHttp2),
  },
  crowd: {
    about: 'hits on 5,000 connections',
    comparisons: [beside(nginx), beside(varnish), beside(haproxy)],
    load: () => ({ paths: HITS, connections: 5000, needs: { connections: 5000 } }),
  },
  cookies: {
    about: 'hits with five cookies',
    comparisons: [costOf(larderWithPreset, 0.85)],
    load: () => ({ paths: HITS, ...WITH_COOKIES }),
  },
  compressed: {
    about: '50 pages of 20 kB',
    comparisons: [beside(nginx, 2), beside(plainLarder, 0.95)],
    load: () => compressed('text'),
  },
  wordpress: {
    about: 'the same with preset, cookies and tags',
    comparisons: [beside(nginx), beside(plainLarder)],
    load: () => ({ ...compressed('post', { preset: 'wordpress' }), ...WITH_COOKIES }),
  },
  esi: {
    about: 'pages of five cached fragments',
    comparisons: [beside(varnish, 1)],
    load: () => ({ paths: pathsOf('page', 200), needs: { esi: true } }),
  },
  // These are last, because they leave most local ports in TIME_WAIT for a minute.
  connect: {
    about: 'a new connection for each hit',
    comparisons: [beside(nginx, 0.5), beside(varnish, 1)],
    load: () => ({ paths: HITS, keepAlive: false }),
  },
  workers: {
    about: 'the same with two workers',
    comparisons: [beside(nginx, 0.45)],
    load: () => ({ paths: HITS, keepAlive: false, needs: { workers: 2 } }),
  },
}
