import { createServer } from 'node:http'
import { pipeline } from 'node:stream'
import { listen, loopbackUrl } from '../../scripts/ports.js'

// Just under the 1 GB of temporary files that Larder allows itself.
export const HUGE_SIZE = 1_000_000_000
const BLOCK_SIZE = 100_000

/** Bytes `start` up to `end` of the body. Every block differs, so a part out of place changes the checksum. */
export function* hugeBody(start = 0, end = HUGE_SIZE) {
  for (let offset = start - (start % BLOCK_SIZE); offset < end; offset += BLOCK_SIZE) {
    yield Buffer.alloc(BLOCK_SIZE, `${offset} `).subarray(Math.max(start - offset, 0), end - offset)
  }
}

/** Answers every request with the whole body, which it never holds in memory. `seen` counts the requests. */
export async function startHugeBackend() {
  const seen = { requests: 0 }
  const server = createServer((_, response) => {
    seen.requests++
    response.writeHead(200, { 'Cache-Control': 'public, max-age=86400', 'Content-Length': HUGE_SIZE })
    // A broken transfer shows at the client.
    pipeline(hugeBody(), response, () => {})
  })
  return { url: loopbackUrl(await listen(server)), seen }
}
