import { randomInt } from 'node:crypto'
import { freePort, LOOPBACK } from '../../scripts/ports.js'
import { findProgram, startServer } from '../../scripts/processes.js'

// A kind of store is `{ name, uri, program?, args? }`. Each is large enough that no benchmark makes it evict.

export const HEAP = { name: 'heap', uri: () => 'heap:?maxSize=1gb' }

export const DISK = { name: 'disk', uri: ({ folder }) => `disk:${folder}/store?maxSize=10gb` }

export const REDIS = {
  name: 'redis',
  uri: ({ port }) => `redis://${LOOPBACK}:${port}`,
  program: { command: 'redis-server', debianPackage: 'redis-server', versionFlag: '--version' },
  args: ({ port, folder }) => [
    ...['--bind', LOOPBACK, '--port', `${port}`, '--dir', folder, '--save', ''],
    ...['--maxmemory', '1gb', '--maxmemory-policy', 'allkeys-lru'],
  ],
}

export const MEMCACHED = {
  name: 'memcached',
  uri: ({ port }) => `memcached://${LOOPBACK}:${port}`,
  program: { command: 'memcached', debianPackage: 'memcached', versionFlag: '-V' },
  // It refuses to run as root unless told to, and ignores -u for anyone else.
  args: ({ port }) => ['-l', LOOPBACK, '-p', `${port}`, '-U', '0', '-t', '1', '-m', '1024', '-u', 'root'],
}

export const STORES = [HEAP, DISK, REDIS, MEMCACHED]

/** Starts the kind's server, if it has one. It inherits this process's cores. `restart` brings it back empty. */
export async function startStore({ name, uri, program, args }, folder) {
  if (!program) return { uri: uri({ folder }), stop: async () => {} }
  // Below the ephemeral range, so that no connection takes the port while the server is down.
  const place = { folder, port: await freePort(randomInt(10_000, 12_000)) }
  const start = () => startServer({ name, port: place.port, command: findProgram(program.command), args: args(place) })
  let server = await start()
  return {
    uri: uri(place),
    stop: () => server.stop(),
    kill: () => server.kill(),
    signal: (signal) => server.signal(signal),
    async restart() {
      server = await start()
    },
  }
}
