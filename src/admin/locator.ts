import { domainToASCII } from 'node:url'
import { type Locator, parseAbsolute, resolveDotSegments } from '../http/url.ts'

/** A URL as a person writes it, turned into what a client would send. */
export function locatorOf(input: unknown): Locator | undefined {
  if (typeof input !== 'string' || /[\p{Cc}\p{Cs}]/u.test(input)) return undefined
  const written = input.trim().replace(/(?<=^\w+:\/\/)[^/:?#]*[^\x20-\x7e][^/:?#]*/, domainToASCII)
  const url = parseAbsolute(written.replace(/[^\x21-\x7e]+/g, encodeURI))
  return url && { ...url, target: resolveDotSegments(url.target) }
}

/** What a client on this machine would call the listener with this URL. */
export function originOf(listener: string): string {
  return listener.startsWith('unix:')
    ? 'http://localhost'
    : listener.replace(/\/\/(?:\[::\]|0\.0\.0\.0):/, '//localhost:')
}
