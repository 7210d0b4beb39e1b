import fc from 'fast-check'
import { formatDate, parseDate } from '../../../dist/src/http/date.js'
import { agree } from '../agree.js'
import { inAnyCase, joined, mostly, pick } from '../arbitraries.js'
import { DAYS, MONTHS, readDate } from '../references/date.js'

const digits = (max, width = 2, filler = '0') => fc.nat(max).map((number) => String(number).padStart(width, filler))

const dayName = pick(...DAYS.map((name) => name.slice(0, 3)))
const day = mostly(digits(32), pick('28', '29', '30', '31'), 3)
const month = pick('Feb', ...MONTHS)
const year = mostly(digits(9999, 4), pick('0000', '0099', '1900', '1969', '1970', '2000', '2038', '2100'), 2)
const time = joined(digits(24), ':', digits(60), ':', digits(61))
const zone = mostly(pick('GMT'), pick('UTC', '+0000', 'GMT+1', ''), 30)

const date = fc.oneof(
  joined(dayName, ', ', day, ' ', month, ' ', year, ' ', time, ' ', zone),
  joined(pick(...DAYS), ', ', day, '-', month, '-', digits(99), ' ', time, ' ', zone),
  joined(dayName, ' ', month, ' ', fc.oneof(day, digits(10, 2, ' ')), ' ', time, ' ', year),
)

export const inputs = fc.record({ text: inAnyCase(date), thisYear: fc.integer({ min: 1970, max: 2200 }) })

export const mutants = 1
export const words = [...'0123456789 ,-:\t\n', '00', '29', '60', 'day', 'GMT', 'Feb']

const midsummer = (year) => Date.UTC(year, 6)

export const parse = ({ text, thisYear }) => parseDate(text, midsummer(thisYear))

export function check(input) {
  const found = parse(input)
  agree('a date reads as in the reference', found, readDate(input.text, input.thisYear))
  if (found === undefined) return false
  // A leap second at the end of 9999 has no HTTP form.
  if (found < Date.UTC(10_000)) agree('a date survives writing', parse({ ...input, text: formatDate(found) }), found)
  return true
}
