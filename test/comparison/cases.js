import { ScriptError } from '../../scripts/lifecycle.js'
import { Dice } from '../simulation/dice.js'
import { INSTRUCTIONS } from './instructions.js'
import { PLAIN } from './response.js'
import { SYNTAX, UNWANTED_BODIES } from './syntax.js'

const SPELLINGS = { ...SYNTAX, ...INSTRUCTIONS }
const TYPOS = [...' \t,;="\':-_.0x\0\r\n\x7f\xff']

const singly = (spellings) =>
  Object.entries(spellings).flatMap(([part, values]) => values.map((value) => ({ [part]: value })))

/** Every case of the first list together with every case of the second. */
const crossed = (cases, others) => cases.flatMap((one) => others.map((other) => ({ ...one, ...other })))

const withoutPlainParts = (parts) =>
  Object.fromEntries(Object.entries(parts).filter(([part, value]) => value !== PLAIN[part]))

/** Each spelling by itself, in the settings where it matters. These run whatever the seed. */
export function listedCases() {
  const { cacheControl, ...besideCacheControl } = INSTRUCTIONS
  const lifetimes = [{}, { defaultLifetime: true }]
  const routes = [{}, { cacheOff: true }]
  const bodiless = [{ method: 'HEAD' }, { status: 'HTTP/1.1 204 No Content' }, { status: 'HTTP/1.1 304 Not Modified' }]
  const leftovers = [...crossed(bodiless, singly({ framing: UNWANTED_BODIES })), ...singly({ extra: SYNTAX.extra })]
  return [
    ...crossed(singly(SYNTAX), [...routes, { defaultLifetime: true, cacheControl: '' }]),
    ...crossed(leftovers, routes),
    // Only where every proxy knows that the response has ended, or it would wait for the connection to close.
    ...crossed(
      leftovers.filter(({ method }) => !method),
      crossed(routes, [{ keptOpen: true }]),
    ),
    ...crossed(singly({ cacheControl }), lifetimes),
    ...crossed(singly(besideCacheControl), [{}, ...crossed(lifetimes, [{ cacheControl: '' }])]),
    ...crossed(
      singly({ cdnCacheControl: INSTRUCTIONS.cdnCacheControl }),
      crossed(lifetimes, [{ cacheControl: 'Cache-Control: private' }]),
    ),
    // Differences that take several oddities, so that their explanations are in use whatever the seed.
    { status: 'HTTP/1.1\t200 OK', age: ' Age: 900' },
    { defaultLifetime: true, cacheControl: 'Cache-Control: a="max-age=600"', age: 'Age: 2147483648' },
    { method: 'HEAD', interim: 'HTTP/1.1 103 Early Hints\r\n\r\n' },
  ].map(withoutPlainParts)
}

/** Inserts, replaces or removes one character, but not in a date that is yet to be filled in. */
function mistype(text, dice) {
  if (typeof text !== 'string' || text.includes('{now')) return text
  const at = dice.below(text.length + 1)
  const [inserted, removed] = dice.pick([
    [dice.pick(TYPOS), 0],
    [dice.pick(TYPOS), 1],
    ['', 1],
  ])
  return text.slice(0, at) + inserted + text.slice(at + removed)
}

/** Up to four spellings at once, some with a typing error. */
export function seededCases(seed, count) {
  const dice = new Dice(seed)
  return Array.from({ length: count }, () => {
    const parts = {
      defaultLifetime: dice.chance(0.5),
      cacheOff: dice.chance(0.1),
      method: dice.chance(0.1) ? 'HEAD' : 'GET',
    }
    if (dice.chance(0.2)) parts.cacheControl = ''
    const kinds = Object.keys(dice.pick([SYNTAX, INSTRUCTIONS, SPELLINGS]))
    for (let left = 1 + dice.below(4); left > 0; left--) {
      const part = dice.pick(kinds)
      const spelling = dice.pick(SPELLINGS[part])
      parts[part] = dice.chance(0.15) ? mistype(spelling, dice) : spelling
    }
    // Extra bytes may complete a body that is cut off, so the two are one oddity.
    if (parts.framing && parts.extra) Object.assign(parts, { framing: parts.framing + parts.extra, extra: '' })
    return withoutPlainParts(parts)
  })
}

/** A case as a report prints it. */
export function readCase(json) {
  try {
    const parts = JSON.parse(json)
    if (parts?.constructor !== Object) throw new Error('this is no object')
    const wrong = Object.keys(parts).find((part) => parts[part]?.constructor !== (PLAIN[part]?.constructor ?? null))
    if (wrong !== undefined) throw new Error(`"${wrong}" is no part, or has the wrong type`)
    return parts
  } catch (error) {
    throw new ScriptError(`--try takes a JSON object with some of ${Object.keys(PLAIN).join(', ')}: ${error.message}.`)
  }
}
