import { randomUUID } from 'node:crypto'
import { type FileHandle, mkdir, open, rename, unlink } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { crc32 } from 'node:zlib'

// A value file is eight bytes of magic, the time of expiry in milliseconds as a big-endian double, and the value.
const MAGIC = Buffer.from('LARDER\x00\x01', 'latin1')
export const HEADER_SIZE = 16
// A file that is rewritten in place has a magic of its own, and the value's CRC-32 and length in front of the value:
// its bytes and its size cannot be changed in one step, and a read may overlap the write.
const FRAMED_MAGIC = Buffer.from('LARDER\x00\x02', 'latin1')
const FRAME_SIZE = 8
const FRAMED_READS = 3
/** Far above any value that Larder writes. A larger file is damaged, and must not be read into memory. */
const LARGEST_FILE = 16 * 1024 * 1024

export interface Value {
  readonly value: Buffer
  readonly expires: number
}

export const TEMPORARY_NAME = /^[\da-f-]{36}\.larder-tmp$/

export function temporaryPath(folder: string): string {
  return join(folder, `${randomUUID()}.larder-tmp`)
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException).code ?? '')
}

/** Resolves with undefined if the file or folder is not there. Other processes remove things at any time. */
export async function ifPresent<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return undefined
    throw error
  }
}

/** Runs the operation, and once more after making the path's folder if that was missing. */
export async function inFolderOf<T>(path: string, operation: () => Promise<T>): Promise<T> {
  try {
    return await operation()
  } catch (error) {
    if (!hasCode(error, 'ENOENT')) throw error
    await mkdir(dirname(path), { recursive: true, mode: 0o700 })
    return operation()
  }
}

/** Makes a new file. If that fails, nothing is left of it. */
export async function createValueFile(path: string, value: Buffer, expires: number): Promise<void> {
  const file = await inFolderOf(path, () => open(path, 'wx', 0o600))
  try {
    await writeWhole(file, [header(expires), value]).finally(() => file.close())
  } catch (error) {
    await ifPresent(unlink(path))
    throw error
  }
}

/** Replaces a file in one step, so that no reader and no crash meets half of it. */
export async function replaceValueFile(
  path: string,
  value: Buffer,
  expires: number,
  temporaryFolder: string,
): Promise<void> {
  const temporary = temporaryPath(temporaryFolder)
  await createValueFile(temporary, value, expires)
  try {
    await inFolderOf(path, () => rename(temporary, path))
  } catch (error) {
    await ifPresent(unlink(temporary))
    throw error
  }
}

/** Resolves with undefined if there is no such file. */
export async function withFile<T>(
  path: string,
  flags: string,
  use: (file: FileHandle) => Promise<T>,
): Promise<T | undefined> {
  const file = await ifPresent(open(path, flags))
  try {
    return file && (await use(file))
  } finally {
    await file?.close()
  }
}

/** Undefined if the file is not a value file. */
export async function readExpiry(file: FileHandle): Promise<number | undefined> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(HEADER_SIZE), 0, HEADER_SIZE, 0)
  return expiryIn(buffer, bytesRead)
}

export async function writeExpiry(file: FileHandle, expires: number): Promise<void> {
  await file.write(header(expires), MAGIC.length, HEADER_SIZE - MAGIC.length, MAGIC.length)
}

/** Replaces the value with one write to the open file. */
export async function rewriteValue(file: FileHandle, value: Buffer, expires: number): Promise<void> {
  const frame = Buffer.alloc(FRAME_SIZE)
  frame.writeUInt32BE(crc32(value), 0)
  frame.writeUInt32BE(value.length, 4)
  await writeWhole(file, [header(expires, FRAMED_MAGIC), frame, value])
}

/** Undefined if the file is not a value file. */
export async function readValue(
  file: FileHandle,
  fileSize: number,
  tries: number = FRAMED_READS,
): Promise<Value | undefined> {
  if (fileSize > LARGEST_FILE) return undefined
  const [head, rest] = [Buffer.allocUnsafe(HEADER_SIZE), Buffer.allocUnsafeSlow(Math.max(fileSize - HEADER_SIZE, 0))]
  const { bytesRead } = await file.readv([head, rest], 0)
  if (expiryIn(head, bytesRead) === undefined || bytesRead < fileSize) return undefined
  return contentOf(head, rest) ?? (tries > 1 ? readValue(file, (await file.stat()).size, tries - 1) : undefined)
}

/** For the bytes of a whole file. Undefined if it is not a value file, or was being rewritten. */
export function valueIn(bytes: Buffer): Value | undefined {
  return expiryIn(bytes, bytes.length) === undefined ? undefined : contentOf(bytes, bytes.subarray(HEADER_SIZE))
}

function contentOf(head: Buffer, rest: Buffer): Value | undefined {
  const value = startsWith(head, MAGIC) ? rest : unframed(rest)
  return value && { value, expires: expiryIn(head, HEADER_SIZE) as number }
}

function unframed(bytes: Buffer): Buffer | undefined {
  if (bytes.length < FRAME_SIZE) return undefined
  const value = bytes.subarray(FRAME_SIZE, FRAME_SIZE + bytes.readUInt32BE(4))
  return crc32(value) === bytes.readUInt32BE(0) ? value : undefined
}

async function writeWhole(file: FileHandle, pieces: Buffer[]): Promise<void> {
  const { bytesWritten } = await file.writev(pieces, 0)
  if (bytesWritten < pieces.reduce((sum, { length }) => sum + length, 0))
    throw Object.assign(new Error('no space left on device'), { code: 'ENOSPC' })
}

function startsWith(head: Buffer, magic: Buffer): boolean {
  return head.readUInt32BE(0) === magic.readUInt32BE(0) && head.readUInt32BE(4) === magic.readUInt32BE(4)
}

function header(expires: number, magic: Buffer = MAGIC): Buffer {
  const bytes = Buffer.concat([magic], HEADER_SIZE)
  bytes.writeDoubleBE(expires, MAGIC.length)
  return bytes
}

function expiryIn(head: Buffer, bytesRead: number): number | undefined {
  const ours = bytesRead >= HEADER_SIZE && (startsWith(head, MAGIC) || startsWith(head, FRAMED_MAGIC))
  // NaN is before no time, so such a file would neither expire nor be swept.
  return ours ? head.readDoubleBE(MAGIC.length) || 0 : undefined
}
