import { once } from 'node:events'
import { connect } from 'node:net'
import { own, ScriptError, temporaryFolder } from '../../scripts/lifecycle.js'
import { LOOPBACK } from '../../scripts/ports.js'
import { startRelay } from '../../scripts/relay.js'
import { median } from '../report.js'
import { pathsOf } from '../resources.js'
import { REDIS, startStore } from '../stores/kinds.js'
import { startInstance, startTaggingBackend } from './site.js'

const ONE_WAY_MS = 10
const CLIENTS = 16
const TAGS = 200
/** Until its code is compiled, a process takes as long over sixteen requests as a round trip does. */
const WARM_UP = 300
const MEASURED = 40

const tagsOf = (path) => Array.from({ length: TAGS }, (_, index) => `${path}:${index}`)

async function startDistantRelay({ uri }) {
  const relay = await startRelay(Number(new URL(uri).port))
  own({ destroy: relay.close })
  relay.onRequest = (_, bytes, server) => setTimeout(() => server.write(bytes), ONE_WAY_MS)
  relay.onReply = (client, bytes) => setTimeout(() => client.write(bytes), ONE_WAY_MS)
  return relay
}

/** The milliseconds of each call of `action` after the warm-up, one after another. */
async function timesOf(action) {
  const times = []
  for (let round = 0; round < WARM_UP + MEASURED; round++) {
    const began = performance.now()
    await action(round)
    times.push(performance.now() - began)
  }
  return times.slice(WARM_UP)
}

/** Timers run late, so a round trip is measured and not taken on trust. */
async function pings({ port }) {
  const socket = connect({ port, host: LOOPBACK, noDelay: true })
  const times = await timesOf(() => {
    socket.write('PING\r\n')
    return once(socket, 'data')
  })
  socket.destroy()
  return times
}

async function posts(count, setting) {
  console.error(`round-trips: POSTs, instances: ${count}`)
  const instances = []
  while (instances.length < count) instances.push(await startInstance(setting))
  const clients = Array.from({ length: CLIENTS }, (_, client) =>
    timesOf((round) => instances[client % count].post(`/comments/${count}/${client}/${round}`)),
  )
  const times = (await Promise.all(clients)).flat()
  for (const instance of instances) await instance.stop()
  return times
}

/** One instance stores the pages, so that the other has heard of neither them nor their tags. */
async function coldHits(store, setting) {
  console.error('round-trips: cold hits')
  const paths = pathsOf('small', WARM_UP + MEASURED)
  const filler = await startInstance({ ...setting, uri: store.uri })
  for (const path of paths) await filler.read(path)
  await filler.stop()
  const reader = await startInstance(setting)
  const times = await timesOf(async (round) => {
    if (!(await reader.read(paths[round]))) throw new ScriptError(`The run is void: ${paths[round]} was not stored.`)
  })
  await reader.stop()
  return times
}

export async function roundTripsCase({ checkout }) {
  const store = await startStore(REDIS, temporaryFolder().path)
  const relay = await startDistantRelay(store)
  const setting = { backend: await startTaggingBackend(tagsOf), uri: `redis://${relay.host}`, checkout }
  const roundTrip = median(await pings(relay))
  const row = (name, times, target) => {
    const trips = median(times) / roundTrip
    const cells = [name, median(times).toFixed(1), Math.max(...times).toFixed(1), trips.toFixed(2), target]
    // The time also holds the work of the client, Larder and the backend.
    return { cells, met: Math.round(trips) <= target }
  }
  return {
    title: `With Redis ${ONE_WAY_MS} ms away, where a PING takes ${roundTrip.toFixed(1)} ms. A target is for the nearest whole number of round trips`,
    headings: ['Request', 'Median (ms)', 'Longest', 'Round trips', 'Target'],
    rows: [
      row(`POST, ${CLIENTS} clients, one instance`, await posts(1, setting), 1),
      row(`POST, ${CLIENTS} clients, four instances`, await posts(4, setting), 1),
      row(`cold hit, ${TAGS} tags`, await coldHits(store, setting), 3),
    ],
  }
}
