import { chmodSync } from 'node:fs'
import { ScriptError, temporaryFolder } from '../scripts/lifecycle.js'
import { freePort } from '../scripts/ports.js'
import { kindOf } from './resources.js'
import { runRound, warmUp } from './round.js'
import { WORKLOADS } from './workloads.js'

async function enter(contestant, setting) {
  const folder = temporaryFolder()
  // Started by root, nginx and Varnish work as another user.
  chmodSync(folder.path, 0o755)
  const proxy = await contestant.start({ ...setting, port: await freePort(), folder: folder.path })
  return { contestant, proxy, folder, measurements: [] }
}

/** Runs one workload on freshly started contestants. Returns a map from each to its measurements. */
export async function race({ workload, contestants, backend, core, rounds, seconds, nodeArgs }) {
  const paths = WORKLOADS[workload]
  const setting = { backend, core, nodeArgs, bodySize: kindOf(paths[0]).size }
  const run = (step, { contestant, proxy }) =>
    step({ proxy, backend, paths, seconds }).catch((error) => {
      throw new ScriptError(`The run is void: ${contestant.name} on ${workload}: ${error.message}`)
    })

  const entries = []
  for (const contestant of contestants) entries.push(await enter(contestant, setting))
  console.error(`${workload}: warming up`)
  for (const entry of entries) await run(warmUp, entry)

  for (let round = 0; round < rounds; round++) {
    // The order rotates, so that a drift in the machine's speed favours nobody.
    const first = round % entries.length
    for (const entry of [...entries.slice(first), ...entries.slice(0, first)]) {
      entry.measurements.push(await run(runRound, entry))
    }
    const rates = entries.map(
      (entry) => `${entry.contestant.name} ${Math.round(entry.measurements[round].perCpuSecond)}`,
    )
    console.error(`${workload}: round ${round + 1} of ${rounds}: ${rates.join(', ')}`)
  }

  for (const { proxy, folder } of entries) {
    await proxy.stop()
    await folder.remove()
  }
  return new Map(entries.map(({ contestant, measurements }) => [contestant, measurements]))
}
