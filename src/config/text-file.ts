import { isUtf8 } from 'node:buffer'

export type ReadFile = (path: string) => Buffer

/**
 * The text of a file as editors and shells save it: UTF-8 or UTF-16, with or without a byte-order mark, with any line
 * ends. Throws for any other encoding, since a code page can only be guessed.
 */
export function decodeText(bytes: Buffer): string {
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes)
  if (text.includes('\0')) throw new Error('it is not text in UTF-8 or UTF-16. Save it as UTF-8')
  return text.replace(/\r\n?/g, '\n')
}

function encodingOf(bytes: Buffer): string {
  const [first, second] = bytes
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be'
  if (isUtf8(bytes)) return 'utf-8'
  const lines = bytes.toString('latin1').split('\n')
  const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, 'latin1'))) + 1
  throw new Error(`line ${line} is not valid UTF-8. Save the file as UTF-8`)
}

const READ_ERRORS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission denied',
  EISDIR: 'it is a directory',
}

export function whyUnreadable({ code = '', message }: NodeJS.ErrnoException): string {
  return READ_ERRORS[code] ?? message
}
