import memjs, { type Response } from 'memjs'

const HEADER_SIZE = 24
/** Where the header of a request or a reply gives the length of all that follows it. */
export const LENGTH_OFFSET = 8

/**
 * Takes a connection's bytes as they come, and passes on each reply once it is whole. memjs's own reader copies all that
 * it has whenever more arrives, which makes megabytes of garbage for one part of a body.
 */
export function replyReader(onReply: (reply: Response) => void): (bytes: Buffer) => void {
  let pieces: Buffer[] = []
  let missing = HEADER_SIZE
  return (bytes) => {
    pieces.push(bytes)
    missing -= bytes.length
    if (missing > 0) return
    let rest = pieces.length === 1 ? bytes : Buffer.concat(pieces)
    for (; rest.length >= sizeOfNext(rest); rest = rest.subarray(sizeOfNext(rest))) {
      const reply = memjs.Utils.parseMessage(rest)
      // A reply whose lengths do not add up leaves its request to run out of time.
      if (reply) onReply(reply)
    }
    pieces = rest.length > 0 ? [rest] : []
    missing = sizeOfNext(rest) - rest.length
  }
}

/** As far as the bytes show it. */
function sizeOfNext(bytes: Buffer): number {
  return HEADER_SIZE + (bytes.length < HEADER_SIZE ? 0 : bytes.readUInt32BE(LENGTH_OFFSET))
}
