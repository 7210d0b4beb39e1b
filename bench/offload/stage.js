import { createServer } from 'node:http'
import { brotliDecompressSync, gunzipSync } from 'node:zlib'
import { Pool } from 'undici'
import { ScriptError } from '../../scripts/lifecycle.js'
import { freePort, LOOPBACK, listen, loopbackUrl } from '../../scripts/ports.js'
import { request } from '../../scripts/request.js'
import { larderWith } from '../contestants/larder.js'
import { enter } from '../race.js'
import { MB, rss } from '../usage.js'

const DECODERS = { br: brotliDecompressSync, gzip: gunzipSync }
const CHECK_EVERY = 50

export const percent = (part) => `${(100 * part).toFixed(1)}%`

/** A quarter of the size is `hotSize`, and the rest the heap store's. */
export async function larderOf(bytes, config = {}) {
  const [hotSize, admin] = [Math.floor(bytes / 4), `${LOOPBACK}:${await freePort()}`]
  const heap = `heap:?maxSize=${bytes - hotSize}`
  const stores = { meta: heap, entity: heap, hotSize }
  const stats = async () => JSON.parse((await request(`http://${admin}/stats`)).body)
  return { ...larderWith('Larder', { stores, admin: { listen: admin }, ...config }), stats }
}

/** It really takes each resource's `cost`, since that is how a cache learns it. */
async function startBackend(resourceOf) {
  const totals = { fetches: 0, work: 0 }
  const server = createServer({ keepAliveTimeout: 120_000 }, ({ url }, response) => {
    const { cost = 0, type = 'image/jpeg', maxAge = 86_400, body } = resourceOf(Number(url.slice(1)))
    const headers = { 'Content-Type': type, 'Cache-Control': `public, max-age=${maxAge}` }
    const answer = () => response.writeHead(200, { ...headers, 'Content-Length': body.length }).end(body)
    totals.fetches++
    totals.work += cost
    if (cost > 0) setTimeout(answer, cost)
    else answer()
  })
  const port = await listen(server)
  return { port, url: loopbackUrl(port), totals, close: () => server.close().closeAllConnections() }
}

/**
 * Puts the contestant in front of a backend whose paths are numbers, and gives `play` the means to visit it. A visit is
 * such a number, or `{ number, encodings }`.
 */
export async function stage(contestant, resourceOf, play) {
  const backend = await startBackend(resourceOf)
  const proxy = await enter(contestant, { backend })
  const pool = new Pool(proxy.url)
  let visits = 0

  async function visit(one) {
    const { number = one, encodings } = one
    const headers = encodings ? { 'accept-encoding': encodings } : {}
    const began = performance.now()
    const response = await pool.request({ method: 'GET', path: `/${number}`, headers })
    const sent = Buffer.from(await response.body.arrayBuffer())
    const decode = DECODERS[response.headers['content-encoding']] ?? ((bytes) => bytes)
    if (response.statusCode !== 200 || (visits++ % CHECK_EVERY === 0 && !decode(sent).equals(resourceOf(number).body)))
      throw new ScriptError(`The run is void: ${contestant.name} gave a wrong answer for /${number}.`)
    return { bytes: sent.length, status: response.headers['cache-status'], took: performance.now() - began }
  }

  /** Resolves with what these visits have cost. */
  async function visitAll(list, atOnce) {
    const [before, queue] = [{ ...backend.totals }, list.values()]
    let bytes = 0
    const drain = async () => {
      for (const one of queue) {
        const answer = await visit(one)
        bytes += answer.bytes
      }
    }
    await Promise.all(Array.from({ length: atOnce }, drain))
    const [fetches, work] = [backend.totals.fetches - before.fetches, backend.totals.work - before.work]
    return { hitRatio: 1 - fetches / list.length, work, bytes, rssMb: rss(proxy.pid) / MB }
  }

  try {
    return await play({ visit, visitAll, totals: backend.totals })
  } finally {
    await pool.destroy()
    await proxy.stop()
    backend.close()
  }
}
