import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { requestStream } from './arbitraries.ts'
import { frameWithLarder, frameWithNode, limitsOf } from './framing.ts'

const DEFAULTS = limitsOf({})
const TIGHT = limitsOf({ maxUrlSize: 5, maxHeaderSize: 40, maxHeaders: 3, maxBodySize: 20 })
const latin1 = (text) => Buffer.from(text, 'latin1')
const byteByByte = (bytes) => Array.from(bytes, (_, index) => bytes.subarray(index, index + 1))

test('the result is the same however the bytes are split', () => {
  const property = fc.property(
    requestStream,
    fc.array(fc.nat()),
    fc.constantFrom(DEFAULTS, TIGHT),
    (text, cuts, limits) => {
      const bytes = latin1(text)
      const points = [0, ...cuts.map((cut) => cut % bytes.length).sort((a, b) => a - b)]
      const whole = frameWithLarder([bytes], limits)
      expect(
        frameWithLarder(
          points.map((point, index) => bytes.subarray(point, points[index + 1])),
          limits,
        ),
      ).toEqual(whole)
      expect(frameWithLarder(byteByByte(bytes), limits)).toEqual(whole)
    },
  )
  fc.assert(property, { seed: 9112, numRuns: 3000 })
})

test('whatever Larder accepts, node:http frames the same way', async () => {
  let withBody = 0
  const property = fc.asyncProperty(requestStream, async (text) => {
    const { requests } = frameWithLarder([latin1(text)], DEFAULTS)
    // Node knows a fixed list of methods, and an edit may have made a new one.
    const unknown = requests.findIndex(({ method }) => !/^(?:GET|POST|PUT|HEAD|OPTIONS|DELETE)$/.test(method))
    const accepted = unknown < 0 ? requests : requests.slice(0, unknown)
    withBody += accepted.filter(({ body }) => body !== '').length
    expect((await frameWithNode(latin1(text))).slice(0, accepted.length)).toEqual(accepted)
  })
  await fc.assert(property, { seed: 9110, numRuns: 5000 })
  expect(withBody).toBeGreaterThan(500)
})

const CHUNKED = 'POST / HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n'

// Time is measured by the parsing benchmark. This counts the work behind it, which no busy machine can distort.
test.each([
  ['one long field', (n) => `GET / HTTP/1.1\r\nHost: h\r\nX: ${'a'.repeat(n)}\r\n\r\n`],
  ['many small requests', (n) => 'GET / HTTP/1.1\r\nHost: h\r\n\r\n'.repeat(n / 25)],
  ['many small chunks', (n) => `${CHUNKED}${'1\r\na\r\n'.repeat(n / 5)}0\r\n\r\n`],
])('%s: four times the input is decoded and searched with four times the work', (_, make) => {
  const work = (pieces) => {
    const decode = vi.spyOn(Buffer.prototype, 'toString')
    const search = vi.spyOn(RegExp.prototype, 'exec')
    const { refusal } = frameWithLarder(pieces, DEFAULTS)
    const texts = [...decode.mock.results.map(({ value }) => value), ...search.mock.calls.map(([text]) => text)]
    vi.restoreAllMocks()
    expect(refusal).toBeUndefined()
    return texts.reduce((sum, text) => sum + text.length, 0)
  }
  const [small, large] = [latin1(make(15_000)), latin1(make(60_000))]
  expect(work([large]) / work([small])).toBeLessThan(4.6)
  expect(work(byteByByte(large)) / work(byteByByte(small))).toBeLessThan(4.6)
})
