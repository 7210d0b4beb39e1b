import { chmodSync } from 'node:fs'
import { ScriptError, temporaryFolder } from '../scripts/lifecycle.js'
import { freePort } from '../scripts/ports.js'
import { kindOf } from './resources.js'
import { runRound, warmUp } from './round.js'

/** Starts a contestant in a folder of its own. `stop` removes both. */
export async function enter(contestant, setting) {
  const folder = temporaryFolder()
  // Started by root, nginx and Varnish work as another user.
  chmodSync(folder.path, 0o755)
  const proxy = await contestant.start({ ...setting, port: await freePort(), folder: folder.path })
  return { ...proxy, stop: () => proxy.stop().then(folder.remove) }
}

export const voiding = (name, label) => (error) => {
  throw new ScriptError(`The run is void: ${name} on ${label}: ${error.message}`)
}

/** A lane is `{ name, warmUp, run }`. Returns the measurements of each lane. */
export async function interleave(label, lanes, rounds) {
  console.error(`${label}: warming up`)
  for (const lane of lanes) await lane.warmUp().catch(voiding(lane.name, label))

  const measured = lanes.map(() => [])
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < lanes.length; turn++) {
      // The order rotates, so that a drift in the machine's speed favours nobody.
      const index = (round + turn) % lanes.length
      measured[index].push(await lanes[index].run().catch(voiding(lanes[index].name, label)))
    }
    const rates = lanes.map(({ name }, index) => `${name} ${Math.round(measured[index][round].perCpuSecond)}`)
    console.error(`${label}: round ${round + 1} of ${rounds}: ${rates.join(', ')}`)
  }
  return measured
}

/**
 * Runs one workload on freshly started contestants. Returns a map from each to its measurements.
 * A workload is `{ name, paths, needs?, run? }` and whatever else its rounds take; `needs` go to each contestant's start.
 * A contestant that `isPlain` runs the workload's `plain` in its place.
 */
export async function race({ workload, contestants, backend, core, rounds, seconds, nodeArgs }) {
  const { paths, needs } = workload
  const proxies = []
  try {
    const setting = { backend, core, nodeArgs, bodySize: kindOf(paths[0]).size, ...needs }
    for (const contestant of contestants) proxies.push(await enter(contestant, setting))
    const lanes = proxies.map((proxy, index) => {
      const { name, warmUpSeconds, isPlain } = contestants[index]
      const round = { ...(isPlain ? workload.plain : workload), proxy, backend, seconds, warmUpSeconds }
      const { run = runRound } = round
      return { name, warmUp: () => warmUp(round), run: () => run(round) }
    })
    const measured = await interleave(workload.name, lanes, rounds)
    return new Map(contestants.map((contestant, index) => [contestant, measured[index]]))
  } finally {
    await Promise.all(proxies.map((proxy) => proxy.stop()))
  }
}
