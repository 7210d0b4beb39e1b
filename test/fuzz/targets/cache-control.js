import fc from 'fast-check'
import { parseCacheControl, parseSeconds, parseTargetedControl } from '../../../dist/src/http/cache-control.js'
import { agree } from '../agree.js'
import { bytesFrom, inAnyCase, joined, listOf, mostly, pick } from '../arbitraries.js'
import { readCacheControl, readDictionary, wordsIn } from '../references/cache-control.js'

const RESTRICTIONS = ['private', 'no-store', 'no-cache']
const PERMISSIONS = ['public', 'must-revalidate', 'must-understand']
const TIMED = ['max-age', 's-maxage', 'stale-while-revalidate', 'stale-if-error']

const seconds = mostly(
  fc.nat().map(String),
  pick('007', '2147483649', '9'.repeat(15), '9'.repeat(400), '-1', '1.5', '1.0', '"5"', ''),
  4,
)
const quoted = joined('"', listOf(pick('a', ',', ' ', '=', ';', '\\"', '\\\\', ...RESTRICTIONS), pick(''), 5), '"')
const structured = pick('?0', '?1', ':YQ==:', '@1', '%"%c3%a9"', '(a "b";c 1)', '()', 'a;b=1', 'a/b:c')
const argument = fc.oneof(
  quoted,
  quoted,
  seconds,
  pick('a', 'private'),
  mostly(structured, bytesFrom('"\\ a\xe9', 4), 4),
)
const name = pick(...RESTRICTIONS, 'public', 'must-revalidate', 'x', 'x-private', '__proto__')
const directive = fc.oneof(name, joined(name, '=', argument), joined(pick(...TIMED), '=', seconds))
const separator = mostly(pick(', ', ',', ' ,\t'), pick(',,', ';', '; ', ' '))

export const inputs = fc.record({ text: listOf(inAnyCase(directive), separator, 5) })

export const mutants = 2
export const words = [...'"\\,;= \t()0a\xa0', '\\"', '="', ', ', 'a,', 'a="b",', ';a', 'max-age=1', ...RESTRICTIONS]

export const parse = ({ text }) => [parseCacheControl(text), parseTargetedControl(text)]

export function check(input) {
  const [plain, targeted] = parse(input)
  for (const argument of plain.values()) checkSeconds(argument)
  checkTargeted(input.text, targeted)
  return checkPlain(input.text, plain)
}

function checkSeconds(argument) {
  const isNumber = argument !== true && argument !== '' && [...argument].every((char) => '0123456789'.includes(char))
  const expected = isNumber ? Number(BigInt(argument) < 2n ** 31n ? argument : 2 ** 31) * 1000 : undefined
  agree('seconds are whole and capped', parseSeconds(argument), expected)
}

function checkPlain(text, found) {
  const pairs = readCacheControl(text)
  if (!pairs) {
    const lost = wordsIn(text).filter((word) => RESTRICTIONS.includes(word) && !found.has(word))
    agree('a malformed field loses no restriction', lost, [])
    return false
  }
  // The first of a name counts, but a bare no-cache beats one that lists fields.
  const bare = pairs.filter(([name, argument]) => name === 'no-cache' && argument === true)
  agree('Cache-Control reads as in the reference', found, new Map([...pairs.toReversed(), ...bare]))
  return true
}

function checkTargeted(text, found) {
  const dictionary = readDictionary(text)
  if (!dictionary?.size) return agree('an invalid targeted field is ignored', found, undefined)
  // RFC 9213 predates dates and display strings, so they may void the field. And the reference does not decode base64.
  if (!found && /[=( ](?:@|%"|:)/.test(text)) return

  const expected = new Map()
  let mistyped = false
  for (const [name, written] of dictionary) {
    if (PERMISSIONS.includes(name) && !/^\?[01]$/.test(written)) mistyped = true
    else if (!TIMED.includes(name)) {
      if (written !== '?0') expected.set(name, written.startsWith('"') ? JSON.parse(written) : true)
    } else if (/^(?:\d+|-0+)(?:\.0+)?$/.test(written)) expected.set(name, String(Number(written)))
    else mistyped = true
  }
  agree('a targeted field reads as in the reference', found, mistyped ? undefined : expected)
}
