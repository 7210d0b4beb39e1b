import fc from 'fast-check'

export const pick = fc.constantFrom
export const mostly = (usual, rare, weight = 12) =>
  fc.oneof({ arbitrary: usual, weight }, { arbitrary: rare, weight: 1 })
export const bytesFrom = (alphabet, maxLength) => fc.string({ unit: pick(...alphabet), maxLength })

/** Strings and arbitrary strings, one after the other. */
export const joined = (...parts) =>
  fc.tuple(...parts.map((part) => (typeof part === 'string' ? pick(part) : part))).map((texts) => texts.join(''))

export const listOf = (member, separator, maxLength) =>
  fc.array(fc.tuple(separator, member), { minLength: 1, maxLength }).map((pairs) => pairs.flat().slice(1).join(''))

export const inAnyCase = (text) =>
  mostly(
    text,
    fc.oneof(
      text.map((word) => word.toUpperCase()),
      text.map((word) => word.toLowerCase()),
    ),
    4,
  )
