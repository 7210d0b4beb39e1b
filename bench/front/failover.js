import { readFileSync } from 'node:fs'
import { Agent } from 'node:http'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { startLarder } from '../../scripts/larder.js'
import { ScriptError, temporaryFolder } from '../../scripts/lifecycle.js'
import { freePort } from '../../scripts/ports.js'
import { startServer } from '../../scripts/processes.js'
import { request } from '../../scripts/request.js'
import { whole } from '../report.js'
import { mustBeZero } from './findings.js'

const BACKEND = fileURLToPath(new URL('failover-backend.js', import.meta.url))
const CLIENTS_PER_METHOD = 32
const KILL_AFTER_MS = 3000
// Goes on past the pool's first trials of the dead server.
const LOAD_MS = 9000

async function startJournallingBackend(folder) {
  const port = await freePort()
  const journal = join(folder, `${port}.log`)
  const args = [BACKEND, `${port}`, journal]
  const server = await startServer({ name: 'A backend', port, command: process.execPath, args })
  return { ...server, posts: () => readFileSync(journal, 'latin1').split('\n').filter(Boolean) }
}

/** Returns `{ id, ok, ms }` for every request. The id is its path, which the backend sends back. */
async function load(url, method) {
  const agent = new Agent({ keepAlive: true })
  const deadline = Date.now() + LOAD_MS
  const outcomes = []
  let sent = 0
  const client = async () => {
    while (Date.now() < deadline) {
      const id = `/${method}/${sent++}`
      const start = performance.now()
      const ok = await request(url + id, { method, body: method === 'POST' ? id : undefined, agent }).then(
        ({ status, body }) => status === 200 && `${body}` === id,
        () => false,
      )
      outcomes.push({ id, ok, ms: performance.now() - start })
    }
  }
  await Promise.all(Array.from({ length: CLIENTS_PER_METHOD }, client))
  agent.destroy()
  return outcomes
}

async function killLater(server) {
  await sleep(KILL_AFTER_MS)
  process.kill(server.pid, 'SIGKILL')
  // Marks its end as expected.
  await server.stop()
}

export async function failover(core) {
  const folder = temporaryFolder()
  const victim = await startJournallingBackend(folder.path)
  const survivor = await startJournallingBackend(folder.path)
  const proxy = await startLarder({ upstream: [victim.url, survivor.url], core })
  const [gets, posts] = await Promise.all([load(proxy.url, 'GET'), load(proxy.url, 'POST'), killLater(victim)])
  await proxy.stop()
  await survivor.stop()
  const seenByVictim = victim.posts()
  const seen = [...seenByVictim, ...survivor.posts()]
  await folder.remove()

  if (seenByVictim.length === 0) throw new ScriptError('The run is void: the killed backend had seen no POST.')
  const distinct = new Set(seen)
  const failures = (outcomes) => outcomes.filter(({ ok }) => !ok).length
  return [
    { measure: 'GETs sent', value: whole(gets.length) },
    mustBeZero('GETs failed', failures(gets)),
    { measure: 'slowest GET (ms)', value: whole(gets.reduce((slowest, { ms }) => Math.max(slowest, ms), 0)) },
    { measure: 'POSTs sent', value: whole(posts.length) },
    // Only those in flight at the kill may fail, and a client has one in flight at a time.
    {
      measure: 'POSTs failed',
      value: whole(failures(posts)),
      target: `≤ ${CLIENTS_PER_METHOD}`,
      met: failures(posts) <= CLIENTS_PER_METHOD,
    },
    mustBeZero('POSTs seen twice', seen.length - distinct.size),
    mustBeZero('POSTs answered with 200 but never seen', posts.filter(({ id, ok }) => ok && !distinct.has(id)).length),
  ]
}
