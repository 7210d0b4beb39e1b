import { onTestFinished, vi } from 'vitest'
import { replyReader } from '../../stores/memcached/replies.ts'
import { expect, patterned, test } from '../support/fixtures.ts'
import { openStore } from '../support/stores.ts'

const PART = 512 * 1024

function replyWith(value) {
  const header = Buffer.alloc(24)
  header.writeUInt32BE(value.length, 8)
  return Buffer.concat([header, value])
}

function readIn(bytes, pieceSize) {
  const values = []
  const read = replyReader(({ val }) => values.push(val))
  for (let start = 0; start < bytes.length; start += pieceSize) read(bytes.subarray(start, start + pieceSize))
  return values
}

/** Returns a function that tells how many bytes of buffers have been made since. */
function watchBuffers() {
  const spies = [vi.spyOn(Buffer, 'alloc'), vi.spyOn(Buffer, 'concat')]
  onTestFinished(() => void vi.restoreAllMocks())
  return () => spies.flatMap(({ mock }) => mock.results).reduce((sum, { value }) => sum + value.length, 0)
}

test('replies are told apart wherever their bytes are cut', () => {
  const values = [0, 1, 100, 0, 0, 23, 24, 25].map((size, seed) => patterned(size, seed))
  const bytes = Buffer.concat(values.map(replyWith))
  for (let pieceSize = 1; pieceSize <= bytes.length; pieceSize++) expect(readIn(bytes, pieceSize)).toEqual(values)
})

test('a reply whose key is longer than itself is passed over', () => {
  const wrong = replyWith(patterned(3))
  wrong.writeUInt16BE(200, 2)
  expect(readIn(Buffer.concat([wrong, replyWith(patterned(5))]), 1000)).toEqual([patterned(5)])
})

test('a part is copied once when it is read or renewed, and not when it is written', async ({ farm }) => {
  const store = await openStore(`memcached://${(await farm.server('memcached')).host}/copies`, { timeout: 5000 })
  onTestFinished(() => store.close())
  const value = patterned(PART)
  const made = watchBuffers()
  const copies = () => Math.round(made() / PART)
  await store.write('a', value, 60_000)
  expect(copies()).toBe(0)
  expect([await store.keep('a', 120_000), copies()]).toEqual([true, 1])
  expect([(await store.read('a')).equals(value), copies()]).toEqual([true, 2])
})
