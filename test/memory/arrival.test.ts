import { randomBytes } from 'node:crypto'
import { Arrival } from '../../src/cache/fill/arrival.ts'
import { bodyOf, chunksOf, piecesOf } from '../../src/http/body.ts'
import { SpoolSpace } from '../../src/spool/spool-space.ts'
import { expect, test } from '../support/fixtures.ts'

const MB = 1024 * 1024
const ALL_MEMORY = 48 * MB
const BYTES = randomBytes(1_200_000)

/** A body arrives in a space that has this much memory left. A reader has begun before its end. */
async function arrived(room) {
  const space = new SpoolSpace({ maxSize: 64 * MB }, (error) => expect.unreachable(error.message))
  space.memory.take(ALL_MEMORY - room)
  const body = bodyOf(...piecesOf(BYTES, 50_000))
  const arrival = new Arrival({}, { body }, space, { holdUpTo: 32 * MB, runAhead: true })
  const reader = arrival.spool.open()
  const chunks = [await reader.read()]
  const { parts } = await arrival.end()
  arrival.spool.release()
  for await (const chunk of chunksOf(() => reader)) chunks.push(chunk)
  expect(Buffer.concat(chunks).equals(BYTES)).toBe(true)
  expect([space.memory.take(room), space.memory.take(1)]).toEqual([true, false])
  return chunks.slice(1).map(({ buffer }) => parts.some((part) => part.buffer === buffer))
}

test('a body that has arrived is in memory once, for its readers and for the store', async () => {
  expect(new Set(await arrived(ALL_MEMORY))).toEqual(new Set([true]))
})

test('a slow reader keeps in memory nothing that had gone to a file', async () => {
  expect(new Set(await arrived(MB / 2))).toEqual(new Set([false]))
})
