import { splitTarget } from '../../http/url.ts'

// The ways in which a purge may name a URL. Look-ups never use them, or `/%61dmin` could poison `/admin`.

/** In a purge, stands for every host. No request can have it. */
export const ANY_HOST = '*'

const HAS_CHOICE = /[^!-$&-~]/
const ESCAPE_OR_ODD_BYTE = /%[\da-f]{2}|[^!-$&-~]/gi

/** The spelling that all percent-encodings of the target share. */
export function commonSpelling(target: string): string {
  if (!HAS_CHOICE.test(target)) return target
  const [path, search] = splitTarget(target)
  // In a query, `+` is how forms write a space.
  return respelled(path, '%#?') + respelled(search, '%#&').replaceAll('%20', '+')
}

/** The target as it is written and, if that differs, in the common spelling. */
export function spellingsOf(target: string): string[] {
  const common = commonSpelling(target)
  return common === target ? [target] : [target, common]
}

/** Visible ASCII becomes itself, except what is `reserved`. Every other byte becomes an escape in upper case. */
function respelled(text: string, reserved: string): string {
  return text.replace(ESCAPE_OR_ODD_BYTE, (found) => {
    const byte = found.length === 1 ? found.charCodeAt(0) : Number.parseInt(found.slice(1), 16)
    const char = String.fromCharCode(byte)
    const plain = byte > 0x20 && byte < 0x7f && !reserved.includes(char)
    return plain ? char : `%${byte.toString(16).toUpperCase().padStart(2, '0')}`
  })
}
