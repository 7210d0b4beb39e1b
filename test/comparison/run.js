import { runWithFlags, wholeNumber } from '../../bench/flags.js'
import { ScriptError } from '../../scripts/lifecycle.js'
import { markdownTable } from '../../scripts/table.js'
import { listedCases, readCase, seededCases } from './cases.js'
import { differencesIn, observe } from './differences.js'
import { EXPLAINED } from './explained.js'
import { startProxies } from './proxies.js'
import { describe, describeCase, quoted } from './report.js'
import { judge, readManual } from './verdict.js'

const DEFAULT_LIFETIME = 600

const USAGE = `Usage: npm run compare -- [flags]

  --seed N     the same seed gives the same cases (1)
  --cases N    how many seeded cases follow the listed ones (300)
  --try JSON   only show what each proxy does with this case; may be repeated
  --verbose    also print the differences that the manual explains

Sends nearly valid responses through Larder, nginx, Varnish and HAProxy. A difference is printed with the parts that
set its case apart from the plain one in test/comparison/response.js. One without an explanation exits with 1.`

const FLAGS = {
  seed: { type: 'string', default: '1' },
  cases: { type: 'string', default: '300' },
  try: { type: 'string', multiple: true },
  verbose: { type: 'boolean' },
}

const keyOf = (parts) => JSON.stringify(Object.entries(parts).sort())

/** Starts the proxies, and returns a function that observes a case. Shrinking asks for the same ones often. */
async function startLooking() {
  const strict = await startProxies(0)
  const lenient = await startProxies(DEFAULT_LIFETIME)
  const seen = new Map()
  let previous = {}
  let recent = []
  // A proxy that crashes ends the run.
  process.on('exit', () => {
    if (recent.length > 0) console.error(`The last cases were:\n${recent.map(quoted).join('\n')}`)
  })
  return async (parts) => {
    const key = keyOf(parts)
    if (!seen.has(key)) {
      recent = [previous, parts]
      seen.set(key, await observe(parts.defaultLifetime ? lenient : strict, parts))
      previous = parts
      recent = []
    }
    return seen.get(key)
  }
}

/** A peer that served or stored nothing would hide differences, and one that stored everything would too. */
async function checkSettings(look) {
  const expected = [
    [{}, true],
    [{ cacheOff: true, keptOpen: true }, false],
    [{ cacheControl: '' }, false],
    [{ cacheControl: '', defaultLifetime: true }, true],
  ]
  for (const [parts, shared] of expected) {
    for (const { name, outcomes } of await look(parts)) {
      if (outcomes[1].body === 'hello' && outcomes[1].shared === shared) continue
      throw new ScriptError(`${name} should serve and ${shared ? '' : 'not '}share ${JSON.stringify(parts)}.`)
    }
  }
}

runWithFlags(USAGE, FLAGS, async (flags) => {
  const seed = wholeNumber(flags, 'seed', 2 ** 31 - 1)
  const cases = [...listedCases(), ...seededCases(seed, wholeNumber(flags, 'cases', 100_000))]
  const tried = flags.try?.map(readCase)
  const look = await startLooking()
  await checkSettings(look)
  if (tried) {
    for (const parts of tried) console.log(`${describeCase(parts, await look(parts))}\n`)
    return 0
  }

  // One case at a time, so that what a response leaves on a connection meets the same next request in every run.
  const differences = new Map()
  for (const parts of cases) {
    for (const found of await differencesIn(parts, look)) differences.set(found.kind + keyOf(found.parts), found)
  }

  const { explained, unexplained, obsolete, undocumented } = judge([...differences.values()], EXPLAINED, readManual())
  for (const { paragraph, differences } of flags.verbose ? explained : []) {
    for (const difference of differences) console.log(`Explained by "${paragraph}". ${describe(difference)}\n`)
  }
  const rows = explained.map(({ paragraph, kinds, differences }) => [paragraph, kinds.join(', '), differences.length])
  console.log(`${markdownTable(['Explained in docs/migration.md', 'Kind', 'Differences'], rows)}\n`)
  const failures = [
    ...unexplained.map(describe),
    ...obsolete.map(({ paragraph }) => `An explanation under "${paragraph}" no longer fits any difference.`),
    ...undocumented.map(({ paragraph }) => `docs/migration.md has no paragraph "${paragraph}".`),
  ]
  for (const failure of failures) console.log(`${failure}\n`)
  console.log(`${cases.length} cases with seed ${seed}: ${unexplained.length} unexplained differences.`)
  return failures.length > 0 ? 1 : 0
})
