import { PassThrough } from 'node:stream'
import { expect, test } from 'vitest'
import { filteredSocket } from '../../src/server/filtered-socket.ts'
import { Http2Input } from '../../src/server/http2-input.ts'
import { DATA, END_HEADERS, frame, HEADERS, PREFACE, requestBlock } from '../support/http2-wire.ts'

const opening = (id) => frame(HEADERS, END_HEADERS, id, requestBlock('POST', `/${id}`))

test('where the input is cut changes nothing', () => {
  const bytes = Buffer.concat([PREFACE, opening(1), frame(DATA, 0, 1, opening(3)), opening(5), frame(DATA, 0, 5)])
  const readAs = (...chunks) => {
    const input = new Http2Input(1000, 10_000, expect.unreachable)
    return [Buffer.concat(chunks.map((chunk) => input.read(chunk))).toString('latin1'), input.take(1), input.take(5)]
  }
  const whole = readAs(bytes)
  expect(whole[2]).toContainEqual([':path', '/5'])
  for (let cut = 1; cut < bytes.length; cut++)
    expect(readAs(bytes.subarray(0, cut), bytes.subarray(cut))).toEqual(whole)
})

test('requests that the session refuses are forgotten, or else end the connection', () => {
  const errors = []
  const input = new Http2Input(1000, 2000, (code) => errors.push(code))
  input.read(PREFACE)
  for (let id = 1; id < 100; id += 4) {
    input.read(Buffer.concat([opening(id), opening(id + 2)]))
    expect(input.take(id + 2)).toContainEqual([':path', `/${id + 2}`])
  }
  expect(errors).toEqual([])
  for (let id = 101; id < 121; id += 2) input.read(opening(id))
  expect(errors).toEqual([11])
})

test("a session's copies are freed once they are sent, and a view of other bytes is not", async () => {
  const socket = filteredSocket(new PassThrough(), () => Buffer.alloc(0))
  const [copy, view] = [Buffer.alloc(8000), Buffer.alloc(9000).subarray(1000)]
  for (const chunk of [copy, view]) await new Promise((resolve) => socket.write(chunk, resolve))
  expect([copy.length, view.length]).toEqual([0, 8000])
})
