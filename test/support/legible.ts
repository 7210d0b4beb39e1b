import { patterned } from './fixtures.ts'

const made = new Map()

/** As `patterned`, in ASCII. The client decodes each body, which for 4.5 MB of binary takes 75 ms, and for this 15. */
export function legible(size, seed = 1) {
  const name = `${size} ${seed}`
  if (!made.has(name)) made.set(name, Buffer.from(patterned(size, seed).toString('base64'), 'latin1').subarray(0, size))
  return made.get(name)
}
