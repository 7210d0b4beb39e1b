import { createReadStream, statSync } from 'node:fs'
import { whyUnreadable } from '../../config/text-file.ts'
import { LARGEST_DOCUMENT, TOO_LARGE, Unreadable } from './document.ts'

export const STDIN = '-'

const STARTS_WITH_HOST = /^(?:localhost|[\w-]+(?:\.[\w-]+)+)(?::\d+)?\//

/** Reads as a stream, because a pipe or device does not tell its size. */
export async function readLocal(path: string): Promise<Buffer> {
  const chunks: Buffer[] = []
  let size = 0
  try {
    for await (const chunk of path === STDIN ? process.stdin : createReadStream(path)) {
      size += chunk.length
      if (size > LARGEST_DOCUMENT) throw new Error(TOO_LARGE)
      chunks.push(chunk)
    }
  } catch (error) {
    const failure = error as NodeJS.ErrnoException
    const hint =
      failure.code === 'ENOENT' && STARTS_WITH_HOST.test(path) ? '. A URL starts with https:// or http://' : ''
    throw new Unreadable(whyUnreadable(failure) + hint)
  }
  return Buffer.concat(chunks)
}

export function isLocalFile(path: string): boolean {
  try {
    return statSync(path).isFile()
  } catch {
    return false
  }
}
