import { gunzipSync } from 'node:zlib'
import { decodeText } from '../../config/text-file.ts'

/** The sitemap protocol's bound, which counts the bytes after unpacking. */
export const LARGEST_DOCUMENT = 50 * 1024 * 1024
export const TOO_LARGE = 'it is larger than 50 MB, the most that a sitemap or list may be. Split it'

/** A fault of a whole list or sitemap. The message follows its name. */
export class Unreadable extends Error {}

/** What a list or sitemap says at one place. */
export type Item = { readonly line: number } & (
  | { readonly kind: 'page' | 'sitemap'; readonly url: string }
  | { readonly kind: 'fault'; readonly message: string }
)

export function textOf(packed: Buffer): string {
  // Servers may compress a `.gz` file once more for the journey.
  const bytes = unpacked(unpacked(packed))
  if (bytes.length > LARGEST_DOCUMENT) throw new Unreadable(TOO_LARGE)
  if (bytes.toString('latin1', 0, 4) === 'PK\x03\x04') {
    throw new Unreadable('it is a ZIP archive or a spreadsheet. Save the URLs as plain text')
  }
  try {
    return decodeText(inUnicode(bytes))
  } catch (error) {
    throw new Unreadable((error as Error).message)
  }
}

function unpacked(bytes: Buffer): Buffer {
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes
  try {
    return gunzipSync(bytes, { maxOutputLength: LARGEST_DOCUMENT })
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException
    throw new Unreadable(code === 'ERR_BUFFER_TOO_LARGE' ? TOO_LARGE : `its gzip data is damaged (${message})`)
  }
}

/** Follows an XML declaration that names a code page. Which UTF it is, the bytes tell better than the declaration. */
function inUnicode(bytes: Buffer): Buffer {
  const declared = /^\s*<\?xml\s[^>]*encoding\s*=\s*["']([\w.:-]+)/.exec(bytes.toString('latin1', 0, 200))?.[1]
  if (!declared || /utf|ascii/i.test(declared)) return bytes
  // Without `stream`, some versions of Node read Windows-1252 as Latin-1.
  return Buffer.from(new TextDecoder(declared).decode(bytes, { stream: true }))
}
