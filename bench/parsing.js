import { nanosecondsPerByte } from '../test/fuzz/growth.js'
import { CHUNKED_HEAD, frameWithLarder, latin1, NO_LIMITS, steps } from '../test/wire/framing.js'

// Times the request parsers on hostile input of two sizes. If parsing is linear, a byte costs the same in both.

const SIZES = [4000, 64_000]
const MOST_GROWTH = 3
const ROUNDS = 3

const head = (fields) => `GET / HTTP/1.1\r\nHost: h\r\n${fields}\r\n`
const fill = (piece, size) => piece.repeat(size / piece.length)

const INPUTS = {
  'a long target': (size) => `GET /${fill('a', size)} HTTP/1.1\r\nHost: h\r\n\r\n`,
  'a method without end': (size) => `${fill('a', size)}\r\n\r\n`,
  'a long Host that fails at its end': (size) => `GET / HTTP/1.1\r\nHost: ${fill('a', size)}/\r\n\r\n`,
  'blanks that end in NUL': (size) => head(`X:${fill(' \t', size)}\0\r\n`),
  'many fields, the last one bad': (size) => head(`${fill('a:b\r\n', size)}a :\r\n`),
  'many Connection fields': (size) => head(fill('Connection: a,"b\r\n', size)),
  'CRs without LF': (size) => head(`X: ${fill('\r', size)}`),
  'a pipeline': (size) => fill(head(''), size),
  'one-byte chunks': (size) => `${CHUNKED_HEAD}${fill('1\r\na\r\n', size)}`,
  'chunk extensions': (size) => `${CHUNKED_HEAD}${fill(`1${fill(';a="b"', 600)}\r\na\r\n`, size)}`,
}

async function leastCost(make, step, size) {
  const bytes = latin1(make(size))
  const cuts = steps(bytes, Math.min(step, bytes.length))
  const costs = []
  for (let round = 0; round < ROUNDS; round++) {
    costs.push(await nanosecondsPerByte(() => frameWithLarder(bytes, NO_LIMITS, cuts), bytes.length))
  }
  return Math.min(...costs)
}

const rows = {}
for (const [name, make] of Object.entries(INPUTS)) {
  for (const [way, step] of Object.entries({ whole: Number.POSITIVE_INFINITY, 'byte by byte': 1 })) {
    const large = await leastCost(make, step, SIZES[1])
    const small = await leastCost(make, step, SIZES[0])
    const round = (value) => Number(value.toFixed(2))
    rows[`${name}, ${way}`] = {
      'ns/B at 4 kB': round(small),
      'ns/B at 64 kB': round(large),
      growth: round(large / small),
    }
    if (large / small > MOST_GROWTH) process.exitCode = 1
  }
}
console.table(rows)
