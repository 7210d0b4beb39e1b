export const MIN_OPTIMAL_SHARE = 0.9

/** Joins each case to the suite's result for it, which is `true` or `[type, message]`. */
export function outcomesOf(cases, results, expectedFailures) {
  return cases.map(({ id, kind = 'required', depends_on: dependencies = [] }) => ({
    id,
    kind,
    passed: results[id] === true,
    message: results[id] === true ? undefined : (results[id]?.join(': ') ?? 'did not run'),
    reason: expectedFailures[id],
    failedDependencies: dependencies.filter((other) => other in results && results[other] !== true),
  }))
}

/** A check case only asks what a cache does, so neither answer is a failure. */
export const isUnexpectedFailure = ({ kind, passed, reason }) => !passed && kind !== 'check' && reason === undefined

export function listMistakes(outcomes, allCases, expectedFailures) {
  const passing = outcomes.filter(({ passed, reason }) => passed && reason !== undefined)
  const unknown = Object.keys(expectedFailures).filter((id) => !allCases.some((testCase) => testCase.id === id))
  return [
    ...passing.map(({ id }) => `${id} is listed as an expected failure, but passes`),
    ...unknown.map((id) => `${id} is listed as an expected failure, but does not exist`),
  ]
}

/** Expected failures count against the share, so the list cannot hide a poor cache. */
export function optimalShare(outcomes) {
  const optimal = outcomes.filter(({ kind }) => kind === 'optimal')
  return optimal.filter(({ passed }) => passed).length / optimal.length
}
