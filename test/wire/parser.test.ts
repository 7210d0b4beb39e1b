import { expect, test, vi } from 'vitest'
import { CHUNKED_HEAD, frameWithLarder, latin1, NO_LIMITS, steps } from './framing.js'

// Time is measured by the parsing benchmark. This counts the work behind it, which no busy machine can distort.
test.each([
  ['one long field', (n) => `GET / HTTP/1.1\r\nHost: h\r\nX: ${'a'.repeat(n)}\r\n\r\n`],
  ['many small requests', (n) => 'GET / HTTP/1.1\r\nHost: h\r\n\r\n'.repeat(n / 25)],
  ['many small chunks', (n) => `${CHUNKED_HEAD}${'1\r\na\r\n'.repeat(n / 5)}0\r\n\r\n`],
])('%s: four times the input is decoded and searched with four times the work', (_, make) => {
  const work = (bytes, step) => {
    const decode = vi.spyOn(Buffer.prototype, 'toString')
    const search = vi.spyOn(RegExp.prototype, 'exec')
    const { refusal } = frameWithLarder(bytes, NO_LIMITS, steps(bytes, step ?? bytes.length))
    const texts = [...decode.mock.results.map(({ value }) => value), ...search.mock.calls.map(([text]) => text)]
    vi.restoreAllMocks()
    expect(refusal).toBeUndefined()
    return texts.reduce((sum, text) => sum + text.length, 0)
  }
  const [small, large] = [latin1(make(15_000)), latin1(make(60_000))]
  expect(work(large) / work(small)).toBeLessThan(4.6)
  expect(work(large, 1) / work(small, 1)).toBeLessThan(4.6)
})
