import { markdownTable } from '../../scripts/table.js'
import { isUnexpectedFailure } from './verdict.js'

function describe({ id, kind, message, reason, failedDependencies }) {
  const lines = [`${id} (${kind}): ${message}`]
  if (reason !== undefined) lines.push(`expected: ${reason}`)
  if (failedDependencies.length > 0) lines.push(`depends on, and also failing: ${failedDependencies.join(', ')}`)
  return lines.join('\n    ')
}

export function printList(title, lines) {
  if (lines.length > 0) console.log(`${title}:\n${lines.map((line) => `  ${line}\n`).join('')}`)
}

export function printFailures(outcomes) {
  const failures = outcomes.filter(({ passed }) => !passed)
  const expected = failures.filter(({ reason }) => reason !== undefined)
  const checks = failures.filter(({ kind, reason }) => kind === 'check' && reason === undefined)
  printList('Checks answered with no', checks.map(describe))
  printList('Expected failures', expected.map(describe))
  printList('Unexpected failures', failures.filter(isUnexpectedFailure).map(describe))
}

export function printCounts(outcomes) {
  const rows = ['required', 'optimal', 'check'].map((kind) => {
    const ofKind = outcomes.filter((outcome) => outcome.kind === kind)
    const passed = ofKind.filter((outcome) => outcome.passed).length
    return [kind, ofKind.length, passed, ofKind.length - passed, ofKind.filter(isUnexpectedFailure).length]
  })
  const doubtful = outcomes.filter(({ passed, failedDependencies }) => passed && failedDependencies.length > 0)
  console.log(`${markdownTable(['Kind', 'Cases', 'Passed', 'Not passed', 'Unexpected'], rows)}

Surrogate-Control and browser-only cases are skipped. Checks are informative, and are left out of the last line.
Each case is judged on its own result, and a failed setup step is a failure. Unlike on the suite's website, a failed
dependency neither excuses a failure nor cancels a pass; ${doubtful.length} passing cases directly depend on a failing one.
`)
}
