import { mkdirSync, truncateSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { workerData } from 'node:worker_threads'
import fc from 'fast-check'
import { DiskStore } from '../../../dist/stores/disk/disk-store.js'
import { Layout } from '../../../dist/stores/disk/layout.js'
import { latin1 } from '../../wire/framing.js'
import { agree } from '../agree.js'
import { bytesFrom, joined, mostly, pick } from '../arbitraries.js'
import { NOW, TTL } from './scene.js'

const MAGIC = 'LARDER\0\x01'
/** More than a Buffer can hold. The file is sparse. */
const BLOATED = 5 * 2 ** 30

const expiry = mostly(pick(NOW + TTL, NOW + 1), fc.oneof(pick(NOW, Number.NaN), fc.double()), 2).map((time) => {
  const bytes = Buffer.alloc(8)
  bytes.writeDoubleBE(time)
  return bytes.toString('latin1')
})

export const texts = joined(MAGIC, expiry, bytesFrom('ab\0\xff', 40))

const store = new DiskStore(workerData.folder, 2 ** 40, () => NOW)
const path = new Layout(workerData.folder).valuePath('key')

export function parse({ text }, size = text.length) {
  mkdirSync(dirname(path), { recursive: true })
  writeFileSync(path, latin1(text))
  truncateSync(path, size)
  return store.read('key')
}

export async function check(input) {
  const bytes = latin1(input.text)
  const isLive = input.text.startsWith(MAGIC) && bytes.length >= 16 && bytes.readDoubleBE(8) > NOW
  const expected = isLive ? bytes.subarray(16) : undefined
  if (input.variant) agree('a bloated file is a miss', (await parse(input, BLOATED))?.length, undefined)
  agree('a file gives its value or nothing', await parse(input), expected)
  agree('only a live value is kept', await store.keep('key', 2 * TTL), isLive)
  agree('keeping changes no value', await store.read('key'), expected)
  return isLive
}
