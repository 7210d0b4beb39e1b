import { mkdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { MEMCACHED, REDIS, startStore } from '../../bench/stores/kinds.js'

export const STORE_MB = 32
export const HOT_MB = 8

// A running store is `{ uri, faults, stop? }`. A fault begins when it is called, and returns what ends it.

function freeze(target) {
  target.signal('SIGSTOP')
  return () => target.signal('SIGCONT')
}

/** With workers, the heap store is in the primary. It cannot die without its instance. */
function startHeap(_, workers) {
  const faults = workers > 1 ? { frozen: ({ instances }) => freeze(instances[0]) } : {}
  return { uri: `heap:?maxSize=${STORE_MB}mb`, faults }
}

/** The directory is behind a link, which takes it away in one step, as if its volume had gone. */
function startDisk(folder) {
  const link = join(folder, 'volume')
  let volume = 0
  const point = (target) => {
    symlinkSync(target, `${link}.next`)
    renameSync(`${link}.next`, link)
  }
  const mount = () => {
    mkdirSync(`${link}-${volume}/store`, { recursive: true })
    point(`${link}-${volume}`)
  }
  writeFileSync(`${link}-gone`, '')
  mount()
  const faults = {
    async killed() {
      point(`${link}-gone`)
      await rm(`${link}-${volume++}`, { recursive: true, maxRetries: 10 })
      return mount
    },
    detached() {
      point(`${link}-gone`)
      return mount
    },
  }
  return { uri: `disk:${link}/store?maxSize=${STORE_MB}mb`, faults, directory: () => `${link}-${volume}` }
}

/** Of an option that is given twice, both servers take the later. */
const startServerOf = (kind, sizeArgs) => async (folder) => {
  const server = await startStore({ ...kind, args: (place) => [...kind.args(place), ...sizeArgs] }, folder)
  const faults = { killed: () => server.kill().then(() => server.restart), frozen: () => freeze(server) }
  return { uri: server.uri, faults, stop: server.stop }
}

/** `fetchers` is how many fetches a crowd may cause: instances that share only a disk do not share leases. */
export const STORES = {
  heap: { instances: 1, fetchers: 1, start: startHeap },
  disk: { instances: 2, fetchers: 2, start: startDisk },
  redis: {
    instances: 2,
    fetchers: 1,
    program: REDIS.program,
    start: startServerOf(REDIS, ['--maxmemory', `${STORE_MB}mb`]),
  },
  memcached: {
    instances: 2,
    fetchers: 1,
    program: MEMCACHED.program,
    start: startServerOf(MEMCACHED, ['-m', `${STORE_MB}`]),
  },
}
