import { canonicalUrl, hasScheme, resemblesUrl } from '../typed-url.ts'
import type { Item } from './document.ts'

const LONGEST_QUOTE = 100

export function quoted(text: string): string {
  return `"${text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}...` : text}"`
}

/** A written URL as something to fetch, or what is wrong with it. */
export function entryOf(written: string, line: number, kind: 'page' | 'sitemap' = 'page'): Item {
  const url = canonicalUrl(written)
  return url ? { kind, line, url } : { kind: 'fault', line, message: complaintAbout(written) }
}

function complaintAbout(written: string): string {
  if (/^https?:\/\/[^/?#]*@/i.test(written)) return "a URL cannot hold a password. Use -H 'Authorization: ...'"
  if (/\p{Cc}/u.test(written)) return `${quoted(written)} has control characters`
  // The scheme is part of the key, so a wrong guess would warm entries that no visitor gets.
  if (!hasScheme(written) && resemblesUrl(written) && canonicalUrl(`http://${written.replace(/^\/\//, '')}`)) {
    return `${quoted(written)} has no scheme. Start it with https:// or http://, as visitors do`
  }
  return `${quoted(written)} is not a URL such as https://example.com/page`
}
