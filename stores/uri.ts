import { parseSize } from './size.ts'

export interface StoreUri {
  readonly scheme: string
  /** Everything between the scheme's colon and the query. */
  readonly location: string
  readonly options: URLSearchParams
}

/** Splits a URI, and throws if its query has an option that is not among `known`. */
export function parseStoreUri(uri: string, known: readonly string[]): StoreUri {
  const [, scheme = '', location = '', query = ''] = /^([^:]*):([^?]*)\??(.*)$/s.exec(uri) ?? []
  const options = new URLSearchParams(query)
  for (const name of options.keys()) {
    if (known.includes(name)) continue
    // The name is left out: with an unescaped "?" in a password, it would be part of the password.
    throw new Error(`unknown option after "?"; ${scheme}: takes ${known.join(', ') || 'none'}`)
  }
  return { scheme: scheme.toLowerCase(), location, options }
}

export function maxSizeOption({ options }: StoreUri, fallback: string): number {
  const text = options.get('maxSize') ?? fallback
  const size = parseSize(text)
  if (!size) throw new Error(`maxSize must be a size such as '${fallback}', not '${text}'`)
  return size
}

/** The URI without its credentials and options, fit for a log. */
export function redact(uri: string): string {
  return uri.replace(/^([a-z\d+.-]+:\/*)?.*@/is, '$1***@').replace(/\?.*/s, '')
}
