import { randomInt } from 'node:crypto'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { choices, wholeNumber } from '../../bench/flags.js'
import { limitTime, runScript, ScriptError } from '../../scripts/lifecycle.js'
import { findProgram, startProcess } from '../../scripts/processes.js'
import { reportOf, verdictOf } from './report.js'
import { soak } from './soak.js'
import { STORES } from './stores.js'
import { PROMISES } from './tally.js'

const OPTIONS = {
  stores: { type: 'string' },
  seconds: { type: 'string' },
  seed: { type: 'string', default: `${randomInt(1, 1e6)}` },
  rate: { type: 'string', default: '200' },
  workers: { type: 'string', default: '2' },
  parallel: { type: 'boolean' },
  break: { type: 'string' },
}
/** For starting, stopping and the last faults. */
const MARGIN_SECONDS = 240

function plan(given) {
  const flags = { ...(given.break === undefined ? { seconds: '600' } : { seconds: '3', stores: 'heap' }), ...given }
  const limits = { seconds: 86_400, seed: 2 ** 32, rate: 5000, workers: 4 }
  const numbers = Object.fromEntries(Object.entries(limits).map(([name, max]) => [name, wholeNumber(flags, name, max)]))
  const promises = Object.keys(PROMISES)
  const breaks =
    flags.break === 'all' ? promises : flags.break === undefined ? [undefined] : choices(flags, 'break', promises)
  return choices(flags, 'stores', Object.keys(STORES)).flatMap((store) => {
    const { program } = STORES[store]
    if (program && !findProgram(program.command))
      throw new ScriptError(
        `${program.command} is not installed. Install ${program.debianPackage}, or choose other --stores.`,
      )
    return breaks.map((broken) => ({ ...numbers, store, broken }))
  })
}

async function soakHere(options) {
  console.error(`Soaking ${options.store} for ${options.seconds} s, with --seed ${options.seed}`)
  const result = await soak(options)
  const { passed, text } = verdictOf(result)
  console.log(`${reportOf(result)}\n\n${text}\n`)
  return passed
}

/** Sharing an event loop, the runs would be each other's slow backend. */
async function soakApart({ store, broken, ...numbers }) {
  const flags = Object.entries({ ...numbers, stores: store, ...(broken && { break: broken }) })
  const args = [fileURLToPath(import.meta.url), ...flags.map(([name, value]) => `--${name}=${value}`)]
  return (await startProcess({ command: process.execPath, args, showOutput: true }).ended) === 0
}

runScript(async () => {
  const flags = parseArgs({ options: OPTIONS }).values
  if (process.platform !== 'linux') throw new ScriptError('The soak reads /proc, so it needs Linux.')
  const runs = plan(flags)
  limitTime((runs[0].seconds + MARGIN_SECONDS) * (flags.parallel ? 1 : runs.length))
  const passes = flags.parallel ? await Promise.all(runs.map(soakApart)) : []
  if (!flags.parallel) for (const options of runs) passes.push(await soakHere(options))
  const failed = passes.filter((passed) => !passed).length
  if (runs.length > 1) console.log(`soak: ${runs.length - failed} passed, ${failed} failed`)
  return failed === 0 ? 0 : 1
})
