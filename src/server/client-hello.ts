import type { Socket } from 'node:net'

const RECORD_HEAD = 5
const MESSAGE_HEAD = 4
const HANDSHAKE = 22
const SERVER_NAME = 0
/** A hello with post-quantum key shares and a ticket has 2 or 3 kB. */
const MOST_BYTES = 32 * 1024

/**
 * Reads a ClientHello, however it is split over records and packets, and puts it back for TLS to read. What cannot be
 * read has no name: judging it is left to OpenSSL.
 */
export function peekServerName(socket: Socket, found: (name: string | undefined) => void): void {
  let seen = Buffer.alloc(0)
  let hello = Buffer.alloc(0)
  /** Where the next record begins. */
  let offset = 0

  const wantsMore = (): boolean => {
    while (hello.length < MESSAGE_HEAD || hello.length < MESSAGE_HEAD + hello.readUIntBE(1, 3)) {
      if (offset >= MOST_BYTES || (seen[offset] ?? HANDSHAKE) !== HANDSHAKE) return false
      if (seen.length < offset + RECORD_HEAD) return true
      const end = offset + RECORD_HEAD + seen.readUInt16BE(offset + 3)
      if (seen.length < end) return true
      hello = Buffer.concat([hello, seen.subarray(offset + RECORD_HEAD, end)])
      offset = end
    }
    return false
  }

  const receive = (chunk: Buffer): void => {
    seen = Buffer.concat([seen, chunk])
    if (wantsMore()) return
    socket.off('data', receive).pause().unshift(seen)
    found(serverNameIn(hello))
  }
  socket.on('data', receive).resume()
}

/** RFC 8446 §4.1.2, RFC 6066 §3 */
function serverNameIn(hello: Buffer): string | undefined {
  // The version and the random bytes come first.
  let offset = MESSAGE_HEAD + 2 + 32
  const number = (size: number): number => {
    offset += size
    return offset <= hello.length ? hello.readUIntBE(offset - size, size) : 0
  }
  const vector = (lengthSize: number): Buffer => {
    const length = number(lengthSize)
    offset += length
    return hello.subarray(offset - length, offset)
  }
  // The session id, the cipher suites and the compression methods.
  for (const lengthSize of [1, 2, 1]) vector(lengthSize)
  const end = number(2) + offset
  while (offset < Math.min(end, hello.length)) {
    const [type, data] = [number(2), vector(2)]
    if (type !== SERVER_NAME) continue
    // The list holds one name, behind two lengths and a type.
    const name = data.toString('latin1', 5)
    // `checkHost` throws on a NUL.
    return /^[!-~]+$/.test(name) ? name : undefined
  }
  return undefined
}
