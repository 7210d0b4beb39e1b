import { parseArgs } from 'node:util'
import { startLarder } from '../../scripts/larder.js'
import { limitTime, runScript, ScriptError } from '../../scripts/lifecycle.js'
import { EXPECTED_FAILURES } from './expected-failures.js'
import { plainFetch } from './fetch.js'
import { startOrigin } from './origin.js'
import { printCounts, printFailures, printList } from './report.js'
import { loadSuite, SUITE } from './suite.js'
import { isUnexpectedFailure, listMistakes, MIN_OPTIMAL_SHARE, optimalShare, outcomesOf } from './verdict.js'

function verboseCase(cases, id) {
  const found = cases.find((testCase) => testCase.id === id)
  if (!found) throw new ScriptError(`${SUITE} has no case "${id}" for a reverse proxy.`)
  console.log(`${id}: ${found.name}\n`)
  return { ...found, dump: true }
}

function checkOptimalShare(outcomes) {
  const share = optimalShare(outcomes)
  console.log(`${(share * 100).toFixed(1)}% of optimal cases pass; at least ${MIN_OPTIMAL_SHARE * 100}% must.`)
  return share >= MIN_OPTIMAL_SHARE
}

runScript(async () => {
  const { id } = parseArgs({ options: { id: { type: 'string' } } }).values
  const single = id !== undefined
  limitTime(300)
  const suite = await loadSuite()
  const cases = single ? [verboseCase(suite.cases, id)] : suite.cases

  const proxy = await startLarder({ upstream: await startOrigin(suite.handlers), showOutput: single })
  console.log(`Running ${cases.length} of the cases in ${SUITE}\n`)
  await suite.client.runTests([{ tests: cases }], plainFetch, false, proxy.url)
  await proxy.stop()

  const outcomes = outcomesOf(cases, suite.client.getResults(), EXPECTED_FAILURES)
  const mistakes = listMistakes(outcomes, suite.cases, EXPECTED_FAILURES)
  printFailures(outcomes)
  printList('Mistakes in expected-failures.js', mistakes)
  if (!single) printCounts(outcomes)
  const enoughOptimal = single || checkOptimalShare(outcomes)

  const passed = outcomes.filter((outcome) => outcome.passed && (single || outcome.kind !== 'check')).length
  const failed = outcomes.filter(isUnexpectedFailure).length
  console.log(`conformance: ${passed} passed, ${failed} failed`)
  return failed === 0 && mistakes.length === 0 && enoughOptimal ? 0 : 1
})
