import fc from 'fast-check'
import { pick } from './arbitraries.js'

const place = fc.noBias(fc.nat())
const length = fc.oneof(pick(1), fc.integer({ min: 1, max: 24 }))
const anyByte = fc.nat(255).map((code) => String.fromCharCode(code))

const splice = (text, at, removed, added) => text.slice(0, at) + added + text.slice(at + removed)

const EDITS = {
  insert: (text, at, { word }) => splice(text, at, 0, word),
  overwrite: (text, at, { word }) => splice(text, at, word.length, word),
  remove: (text, at, { size }) => splice(text, at, size, ''),
  copy: (text, at, { size, other }) => splice(text, other % (text.length + 1), 0, text.slice(at, at + size)),
  flip: (text, at, { other }) => splice(text, at, 1, String.fromCharCode(text.charCodeAt(at) ^ (1 << (other % 8)))),
  truncate: (text, at) => text.slice(0, at),
}

/** Functions that make a few edits to latin1 text, with random bytes and the words of its grammar. */
export function mutations(words) {
  const edit = fc.record({
    kind: pick('insert', 'overwrite', ...Object.keys(EDITS)),
    at: place,
    other: place,
    size: length,
    word: fc.oneof(pick(...words), anyByte),
  })
  const apply = (text, change) => EDITS[change.kind](text, change.at % (text.length + 1), change)
  return fc
    .oneof(fc.tuple(edit), fc.array(edit, { minLength: 1, maxLength: 4 }))
    .map((edits) => (text) => edits.reduce(apply, text))
}

/** Functions that put one or two parts of a text, or words added to it, in the brackets that `pump` repeats. */
export function pumpings(words) {
  const part = fc.record({ at: place, size: length, word: fc.option(pick(...words), { freq: 2 }) })
  const apply = (text, { at, size, word }) => {
    const start = at % (text.length + 1)
    return splice(text, start, word ? 0 : size, `⟦${word ?? text.slice(start, start + size)}⟧`)
  }
  return fc.array(part, { minLength: 1, maxLength: 2 }).map((parts) => (text) => parts.reduce(apply, text))
}

export const isPumpable = (text) => /[⟦⟧]/.test(text)

/** Repeats each bracketed part until it has this size. */
export function pump(text, size) {
  return text.replace(/⟦([^⟦⟧]+)⟧/g, (_, part) => part.repeat(Math.ceil(size / part.length))).replace(/[⟦⟧]/g, '')
}
