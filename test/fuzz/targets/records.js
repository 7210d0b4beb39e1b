import fc from 'fast-check'
import { mostly, pick } from '../arbitraries.js'
import * as lease from '../stored/lease.js'
import * as record from '../stored/record.js'
import * as segment from '../stored/segment.js'
import * as file from '../stored/value-file.js'

const KINDS = { record, segment, lease, file }
const WEIGHTS = { record: 8, segment: 4, lease: 2, file: 1 }

/** Each kind has two ways to meet its text, and `variant` chooses. */
export const inputs = fc.oneof(
  ...Object.entries(KINDS).map(([kind, { texts }]) => ({
    weight: WEIGHTS[kind],
    arbitrary: fc.record({
      kind: pick(kind),
      text: texts,
      reseal: mostly(pick(true), pick(false), 4),
      variant: fc.boolean(),
    }),
  })),
)

export const mutants = 1
export const words = [
  ...'0123456789-."\\,[]{}\xff',
  '000',
  'e9',
  'e99',
  '\\r\\n',
  '\\u010a',
  'A: b\\r\\n',
  '"a",',
  'null',
  '"__proto__":{},',
]

export const parse = (input) => KINDS[input.kind].parse(input)
export const check = (input) => KINDS[input.kind].check(input)
