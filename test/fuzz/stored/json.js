import { crc32 } from 'node:zlib'
import fc from 'fast-check'
import { latin1 } from '../../wire/framing.js'
import { mostly, pick } from '../arbitraries.js'

const NUMBERS = [
  0,
  -1,
  0.5,
  1023,
  2 ** 22 + 1,
  2 ** 31,
  1e13,
  1e14,
  2 ** 53 - 2,
  2 ** 53 - 1,
  2 ** 53,
  1e21,
  1e308,
  -1e308,
]
const STRINGS = ['', '*', '\0', 'a\r\nX: b', '\r\n\r\n', '\u010d\u010a', '\ud800', '../a', '__proto__', 'a'.repeat(300)]

const odd = fc.oneof(pick(null, undefined, true, [], {}, [[]], [null]), pick(...NUMBERS), pick(...STRINGS))
const hostile = (usual, rare) => mostly(usual, mostly(rare, odd, 4), 24)

/** Mostly what Larder would write, and now and then a hostile value of the same type or of another. */
export const number = (...usual) => hostile(pick(...usual), pick(...NUMBERS))
export const string = (...usual) => hostile(pick(...usual), pick(...STRINGS))
export const list = (member, maxLength, minLength = 0) => mostly(fc.array(member, { minLength, maxLength }), odd, 60)

const headFor = (json, format) => `larder/${format} ${crc32(latin1(json)).toString(16).padStart(8, '0')}\n`
const HEAD_SIZE = headFor('', 1).length

export const sealed = (content, format = 2) =>
  content.map((value) => {
    const json = Buffer.from(JSON.stringify(value) ?? '').toString('latin1')
    return headFor(json, format) + json
  })

/** With `reseal`, whatever a mutation has done gets a good checksum. */
export function storedBytes({ text, reseal }, format = 2) {
  const json = text.slice(HEAD_SIZE)
  const head = headFor(json, format)
  return { bytes: latin1(reseal ? head + json : text), damaged: !reseal && !text.startsWith(head) }
}
