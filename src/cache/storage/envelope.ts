import { crc32 } from 'node:zlib'
import type { ZodType } from 'zod'

// A stored value is the line `larder/<format> <CRC-32 of the rest, 8 hex digits>` and then JSON in UTF-8.
const FORMAT = 2
const HEAD_SIZE = 18

export function seal(content: unknown, format = FORMAT): Buffer {
  const json = JSON.stringify(content)
  const sealed = Buffer.allocUnsafeSlow(HEAD_SIZE + Buffer.byteLength(json))
  sealed.write(json, HEAD_SIZE)
  sealed.write(headFor(sealed, format), 'latin1')
  return sealed
}

/** Undefined if the bytes are absent, damaged, of another format or of another shape. */
export function unseal<T>(sealed: Buffer | undefined, shape: ZodType<T>, format = FORMAT): T | undefined {
  if (!sealed || sealed.toString('latin1', 0, HEAD_SIZE) !== headFor(sealed, format)) return undefined
  try {
    return shape.parse(JSON.parse(sealed.toString('utf8', HEAD_SIZE)))
  } catch {
    return undefined
  }
}

function headFor(sealed: Buffer, format: number): string {
  return `larder/${format} ${crc32(sealed.subarray(HEAD_SIZE)).toString(16).padStart(8, '0')}\n`
}
