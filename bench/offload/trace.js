import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { ScriptError } from '../../scripts/lifecycle.js'

const MOST_REQUESTS = 500_000
const FEWEST_KEYS = 1000
const XZ = Buffer.from('fd377a585a00', 'hex')

function keysIn(bytes) {
  if (!bytes.includes(0))
    return bytes
      .toString()
      .split(/\r\n?|\n/)
      .map((line) => line.trim())
      .filter(Boolean)
  if (bytes.length % 4 !== 0) throw new Error('it is neither text in UTF-8 nor a whole number of 32-bit keys')
  return Array.from({ length: bytes.length / 4 }, (_, index) => bytes.readUInt32BE(4 * index))
}

/** The log's first requests, with its keys numbered from 0. */
export function readTrace(path) {
  try {
    const bytes = readFileSync(path)
    const isPacked = bytes.subarray(0, XZ.length).equals(XZ)
    const keys = keysIn(isPacked ? execFileSync('xz', ['-dc'], { input: bytes, maxBuffer: 2 ** 28 }) : bytes)
    const numbers = new Map()
    const requests = keys
      .slice(0, MOST_REQUESTS)
      .map((key) => numbers.get(key) ?? numbers.set(key, numbers.size).size - 1)
    if (numbers.size < FEWEST_KEYS) throw new Error(`it has ${numbers.size} different keys, and needs ${FEWEST_KEYS}`)
    return requests
  } catch (error) {
    throw new ScriptError(`--trace cannot use ${path}: ${error.message}`)
  }
}
