import fc from 'fast-check'
import { mostly, pick } from '../arbitraries.js'
import * as line from '../stored/feed-line.js'
import * as generation from '../stored/generation.js'
import { holder, progress } from '../stored/lease.js'
import { format1, format2 } from '../stored/record.js'
import * as segment from '../stored/segment.js'
import * as file from '../stored/value-file.js'

const KINDS = { format2, format1, segment, line, generation, holder, progress, file }
const WEIGHTS = { format2: 6, format1: 4, segment: 3, line: 3, generation: 2, holder: 1, progress: 2, file: 1 }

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
