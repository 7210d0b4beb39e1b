import { bodyDecoder } from '../dist/src/server/body-decoder.js'
import { HeadParser } from '../dist/src/server/head-parser.js'
import { bodyLength, isPersistent, resource } from '../dist/src/server/request-rules.js'

// Times the request parsers on hostile input of two sizes. If parsing is linear, a byte costs the same in both.

const SIZES = [4000, 64_000]
const MOST_GROWTH = 3
const LIMITS = { maxUrlSize: 2 ** 20, maxHeaderSize: 2 ** 20, maxHeaders: 2 ** 20, maxBodySize: 2 ** 30 }

const head = (fields) => `GET / HTTP/1.1\r\nHost: h\r\n${fields}\r\n`
const fill = (piece, size) => piece.repeat(size / piece.length)
const CHUNKED = head('Transfer-Encoding: chunked\r\n')

const INPUTS = {
  'a long target': (size) => `GET /${fill('a', size)} HTTP/1.1\r\nHost: h\r\n\r\n`,
  'a method without end': (size) => `${fill('a', size)}\r\n\r\n`,
  'a long Host that fails at its end': (size) => `GET / HTTP/1.1\r\nHost: ${fill('a', size)}/\r\n\r\n`,
  'blanks that end in NUL': (size) => head(`X:${fill(' \t', size)}\0\r\n`),
  'many fields, the last one bad': (size) => head(`${fill('a:b\r\n', size)}a :\r\n`),
  'many Connection fields': (size) => head(fill('Connection: a,"b\r\n', size)),
  'CRs without LF': (size) => head(`X: ${fill('\r', size)}`),
  'a pipeline': (size) => fill(head(''), size),
  'one-byte chunks': (size) => `${CHUNKED}${fill('1\r\na\r\n', size)}`,
  'chunk extensions': (size) => `${CHUNKED}${fill(`1${fill(';a="b"', 600)}\r\na\r\n`, size)}`,
}

function parse(bytes, step) {
  const parser = new HeadParser(LIMITS)
  let decoder
  try {
    for (let offset = 0; offset < bytes.length; ) {
      const to = Math.min(offset + step, bytes.length)
      if (decoder?.done === false) offset = decoder.decode(bytes, offset, to, [])
      else {
        const found = parser.read(bytes, offset, to)
        offset = found ? parser.offset : to
        if (!found) continue
        decoder = bodyDecoder(bodyLength(found, LIMITS.maxBodySize), LIMITS)
        resource(found, 'http')
        isPersistent(found)
      }
    }
  } catch (error) {
    if (!error.kind) throw error
  }
}

function nanosecondsPerByte(text, step) {
  const bytes = Buffer.from(text, 'latin1')
  const times = Array.from({ length: 15 }, () => {
    const start = performance.now()
    parse(bytes, step)
    return performance.now() - start
  })
  return (Math.min(...times) * 1e6) / bytes.length
}

const rows = {}
for (const [name, make] of Object.entries(INPUTS)) {
  for (const [way, step] of Object.entries({ whole: Number.POSITIVE_INFINITY, 'byte by byte': 1 })) {
    const [large, small] = SIZES.toReversed().map((size) => nanosecondsPerByte(make(size), step))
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
