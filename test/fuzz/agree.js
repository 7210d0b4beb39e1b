import { AssertionError } from 'node:assert'
import { inspect, isDeepStrictEqual } from 'node:util'

const shown = (value) => inspect(value, { depth: 5, maxStringLength: 200, maxArrayLength: 12, breakLength: 120 })

/** `rule` names the fault, and must hold no colon. */
export function agree(rule, actual, expected) {
  if (isDeepStrictEqual(actual, expected)) return
  throw new AssertionError({
    message: `broken rule "${rule}":\n  found    ${shown(actual)}\n  expected ${shown(expected)}`,
  })
}
