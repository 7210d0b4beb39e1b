import { setTimeout as delay } from 'node:timers/promises'
import { ScriptError } from '../../scripts/lifecycle.js'
import { isHit } from '../client.js'
import { startFleet } from './start.js'

const MOST_POLLS = 20_000

/** Sorted milliseconds from a write's answer on one instance until the other no longer hits. */
export async function propagation(kind, rounds) {
  const { instances, stop } = await startFleet(kind)
  const [writer, reader] = instances
  const times = []
  for (let round = 0; round < rounds; round++) {
    const path = `/page/${round}`
    const old = await reader.send('GET', path)
    if (!isHit((await reader.send('GET', path)).headers)) throw new ScriptError('the page was not cached')
    // Without it, the rounds would fall into step with the polling.
    await delay(kind.name === 'redis' ? 0 : Math.random() * 250)
    await writer.send('PUT', path)
    const answered = performance.now()
    let sent = answered
    for (let polls = 0; (await reader.send('GET', path)).body.equals(old.body); polls++) {
      if (polls > MOST_POLLS) throw new ScriptError('the write never reached the other instance')
      sent = performance.now()
    }
    times.push(sent - answered)
  }
  await stop()
  return times.sort((a, b) => a - b)
}

/** Milliseconds from kill -9 of a lease's holder until a waiter on the other instance has its answer. */
export async function takeover(kind) {
  const { instances, backend, stop } = await startFleet(kind)
  const [holder, waiter] = instances
  holder.send('GET', '/hang').catch(() => {})
  while (backend.hung.size === 0) await delay(10)
  const waiting = waiter.send('GET', '/hang')
  await delay(1000)
  const killed = performance.now()
  await holder.kill()
  if ((await waiting).status !== 200) throw new ScriptError('the waiter failed')
  const time = performance.now() - killed
  await stop()
  return time
}
