import { locatorOf } from '../admin/locator.ts'
import { detached } from '../http/text.ts'
import { urlOf } from '../http/url.ts'

/** A full URL or a path in the spelling of a request, so that equal ones are equal strings. */
export function canonicalUrl(written: string): string | undefined {
  if (/^\/(?!\/)/.test(written)) return locatorOf(`http://localhost${written}`)?.target
  const url = locatorOf(written)
  return url && detached(urlOf(url))
}

export function hasScheme(written: string): boolean {
  return /^[^/?#]*:\/\//.test(written)
}

/** Whether a word without a scheme could be a host, a path or both. */
export function resemblesUrl(word: string): boolean {
  return /[./:]|^localhost$/.test(word)
}

export function withScheme(url: string): string {
  if (hasScheme(url) || url.startsWith('/')) return url
  return `${/^[^/]*:443(?:\/|$)/.test(url) ? 'https' : 'http'}://${url}`
}
