import { setImmediate as turn } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { BodyQueue } from '../../src/http/body-queue.ts'

const ENOUGH = 1000

test.for([
  ['enough has come', (queue) => queue.push(Buffer.alloc(ENOUGH, 'c')), `ab${'c'.repeat(ENOUGH)}`],
  ['the body ends', (queue) => queue.end(), 'ab'],
  ['the body breaks off', (queue) => queue.fail(new Error('cut')), 'ab'],
  ['gathering stops', (queue) => queue.gather(0), 'ab'],
])('gathered drips reach a waiting reader as one chunk when %s', async ([, finish, expected]) => {
  const queue = new BodyQueue({ resume() {}, cancel() {} })
  queue.gather(ENOUGH)
  const reading = queue.read()
  for (const drip of 'ab') expect(queue.push(Buffer.from(drip))).toBe(true)
  expect(await Promise.race([reading, turn('waiting')])).toBe('waiting')
  finish(queue)
  expect(String(await reading)).toBe(expected)
})

test('a body that breaks off fails the read after its gathered drips', async () => {
  const queue = new BodyQueue({ resume() {}, cancel() {} })
  queue.gather(ENOUGH)
  const reading = queue.read()
  queue.push(Buffer.from('a'))
  queue.fail(new Error('cut'))
  await reading
  await expect(queue.read()).rejects.toThrow('cut')
})
