import { Agent } from 'node:http'
import { request } from '../../scripts/request.js'
import { CONNECTIONS, isHit } from '../client.js'
import { bodyOf } from '../resources.js'

const TICK_MS = 50
// What each tick sends.
const MIX = { hot: 5, stored: 10, cold: 4, post: 1 }

export const RATE = (Object.values(MIX).reduce((sum, count) => sum + count) * 1000) / TICK_MS

/**
 * Sends requests at a fixed rate, answered or not, so that a stall cannot hide by slowing the load. `paths` has a list
 * for each role in the mix, which is requested in a loop. `exchanges` grows as the answers come.
 */
export function startSteadyLoad(url, paths) {
  const agent = new Agent({ keepAlive: true, maxSockets: 8 * CONNECTIONS })
  const exchanges = []
  const sent = []
  let ticks = 0

  async function send(role, path) {
    const began = performance.now()
    const method = role === 'post' ? 'POST' : 'GET'
    const outcome = await request(url + path, { method, agent }).then(
      ({ status, headers, body }) =>
        status === 200 ? { hit: isHit(headers), wrong: !body.equals(bodyOf(path)) } : { failure: `status ${status}` },
      (error) => ({ failure: error.message }),
    )
    exchanges.push({ role, path, began, ended: performance.now(), ...outcome })
  }

  const timer = setInterval(() => {
    for (const [role, count] of Object.entries(MIX)) {
      for (let index = ticks * count; index < (ticks + 1) * count; index++) {
        sent.push(send(role, paths[role][index % paths[role].length]))
      }
    }
    ticks++
  }, TICK_MS)

  async function stop() {
    clearInterval(timer)
    await Promise.all(sent)
    agent.destroy()
  }
  return { exchanges, stop }
}
