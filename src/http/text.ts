import { isUtf8 } from 'node:buffer'

// Wire text is latin1: one character for each byte.

/** Drops spaces and tabs only: `String.trim` would also take 0xA0, which ends many UTF-8 characters. */
export function trimmed(text: string, from = 0, to = text.length): string {
  let start = from
  let end = to
  while (start < end && isBlank(text.charCodeAt(start))) start++
  while (end > start && isBlank(text.charCodeAt(end - 1))) end--
  return text.slice(start, end)
}

function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09
}

/** Whether the text has this lower-case word at `start`, in any case. */
export function spells(text: string, start: number, word: string): boolean {
  for (let i = 0; i < word.length; i++) {
    const code = text.charCodeAt(start + i)
    if ((code >= 0x41 && code <= 0x5a ? code + 0x20 : code) !== word.charCodeAt(i)) return false
  }
  return true
}

const scratch = Buffer.allocUnsafeSlow(4096)

/** A copy that does not keep alive the larger string it was cut from, or the pieces it was joined from. */
export function detached(text: string): string {
  if (text.length > scratch.length) return Buffer.from(text, 'latin1').toString('latin1')
  return scratch.toString('latin1', 0, scratch.write(text, 'latin1'))
}

/** The bytes that a client would send for this text, as latin1. */
export function asWireText(text: string): string {
  return Buffer.from(text, 'utf8').toString('latin1')
}

/** Wire text for a person: as UTF-8 if it is that. */
export function readable(text: string): string {
  const bytes = Buffer.from(text, 'latin1')
  return isUtf8(bytes) ? bytes.toString() : text
}

const STEERING = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu

/** Text from a client or backend must not steer the terminal. The escapes are JSON's, so JSON keeps its meaning. */
export function printable(text: string): string {
  return text.replace(STEERING, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)
}
