// Usage: npm run test:apps -- [APPLICATION...] [--seed N] [--only preset|suggest] [--config FILE.json] [--verbose]
// --config tries that file in place of the preset and the suggestions. --verbose tells what breaks with no config.
import { readFileSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { limitTime, releasingAfter, runScript, ScriptError, temporaryFolder } from '../../scripts/lifecycle.js'
import { freePort } from '../../scripts/ports.js'
import { installDebianPackages } from '../support/programs.js'
import { django } from './django/app.js'
import { mediawiki } from './mediawiki/app.js'
import { nextjs } from './nextjs/app.js'
import { followingSuggestions, withConfig, withPreset } from './passes.js'
import { rails } from './rails/app.js'
import { failuresOf, printFailures, printTable } from './report.js'
import { wordpress } from './wordpress/app.js'

const APPS = { wordpress, mediawiki, django, nextjs, rails }
const PASSES = { suggest: followingSuggestions, preset: withPreset }
const SECONDS_PER_APP = 600

const OPTIONS = {
  seed: { type: 'string', default: '1' },
  only: { type: 'string' },
  config: { type: 'string' },
  verbose: { type: 'boolean' },
}

function choose(choices, names) {
  const unknown = names.find((name) => !Object.hasOwn(choices, name))
  if (unknown) throw new ScriptError(`Expected one of ${Object.keys(choices).join(', ')}, but got "${unknown}".`)
  return names.length > 0 ? names.map((name) => choices[name]) : Object.values(choices)
}

function choosePasses({ only, config }) {
  if (!config) return choose(PASSES, only ? [only] : [])
  const settings = JSON.parse(readFileSync(config, 'utf8'))
  return [(site) => withConfig(site, settings)]
}

async function testApp(app, passes, { seed, verbose }) {
  console.log(`Starting ${app.name}`)
  // The public name differs from the upstream's 127.0.0.1, as it does on a real site.
  const origin = `http://localhost:${await freePort()}`
  const server = await app.start({ folder: temporaryFolder().path, origin })
  const results = []
  for (const pass of passes) {
    for (const trial of await pass({ app, origin, upstream: server.url, seed })) {
      const result = { ...trial, app: app.name }
      if (verbose || !result.mayFail) printFailures(result)
      results.push(result)
    }
  }
  return results
}

runScript(async () => {
  const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true })
  const apps = choose(APPS, positionals)
  const passes = choosePasses(values)
  installDebianPackages([...new Set(apps.flatMap((app) => app.packages))])
  limitTime(SECONDS_PER_APP * apps.length)

  const results = []
  for (const app of apps) results.push(...(await releasingAfter(() => testApp(app, passes, values))))
  printTable(results)

  const binding = results.filter((result) => !result.mayFail)
  const failed = binding.flatMap(failuresOf).length
  console.log(`apps: ${binding.flatMap((result) => result.outcomes).length - failed} passed, ${failed} failed`)
  return failed === 0 ? 0 : 1
})
