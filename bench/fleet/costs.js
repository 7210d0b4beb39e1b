import { setTimeout as delay } from 'node:timers/promises'
import { runProcess } from '../../scripts/processes.js'
import { REDIS } from '../stores/kinds.js'
import { startFleet } from './start.js'

const REQUESTS = 500

async function counters({ uri }) {
  const info = await runProcess({ command: 'redis-cli', args: ['-u', uri, 'info', 'stats'] })
  const count = (name) => Number(new RegExp(`${name}:(\\d+)`).exec(info)[1])
  const bytes = count('total_net_input_bytes') + count('total_net_output_bytes')
  return { commands: count('total_commands_processed'), bytes, time: performance.now(), own: info.length }
}

async function used(store, work) {
  const before = await counters(store)
  await work()
  // Writes run behind the responses.
  await delay(300)
  const after = await counters(store)
  const seconds = (after.time - before.time) / 1000
  return { commands: after.commands - before.commands - 1, bytes: after.bytes - before.bytes - before.own, seconds }
}

/** Rows of what Redis counts for each kind of request, less what the two instances use while idle. */
export async function costs() {
  const { instances, store, stop } = await startFleet(REDIS)
  const [one, other] = instances
  const idle = await used(store, () => delay(3000))
  const rows = []
  for (const [name, instance, method, folder] of [
    ['miss, stored', one, 'GET', 'page'],
    ['hit from the store', other, 'GET', 'page'],
    ['hit in the memory tier', other, 'GET', 'page'],
    ['uncacheable, first time', one, 'GET', 'private'],
    ['uncacheable, again', one, 'GET', 'private'],
    ['write, with two instances', one, 'PUT', 'page'],
  ]) {
    const total = await used(store, async () => {
      for (let i = 0; i < REQUESTS; i++) await instance.send(method, `/${folder}/${i}`)
    })
    const each = (key) => Math.max(total[key] - (idle[key] / idle.seconds) * total.seconds, 0) / REQUESTS
    rows.push([name, each('commands').toFixed(1), Math.round(each('bytes'))])
  }
  await stop()
  const perProcess = (key) => idle[key] / idle.seconds / instances.length
  return [...rows, ['an idle process, each second', perProcess('commands').toFixed(1), Math.round(perProcess('bytes'))]]
}
