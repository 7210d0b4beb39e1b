import { z } from 'zod'
import { Complaint, shown, value } from '../config/values.ts'
import { bodyOf } from '../http/body.ts'
import { Fields } from '../http/fields.ts'
import { TOKEN } from '../http/grammar.ts'
import { HOP_BY_HOP } from '../http/hop-by-hop.ts'
import type { IncomingRequest } from '../http/message.ts'
import { asWireText, trimmed } from '../http/text.ts'
import { canonicalHost, type Locator } from '../http/url.ts'
import { locatorOf } from './locator.ts'
import { LONGEST_METHOD } from './tally/incidents.ts'

/** A request that the operator describes, to have it explained or fetched. It can be sent to a worker. */
export interface OwnRequest extends Locator {
  readonly method: string
  /** Alternating names and values. */
  readonly fields: readonly string[]
  readonly body?: Buffer | undefined
}

const NOT_GIVEN = new Set([...HOP_BY_HOP, 'content-length', 'expect'])
const IS_TOKEN = new RegExp(`^${TOKEN}$`)
export const LONGEST_TEXT = 64 * 1024

/** A path is taken to be on `origin`. */
export function urlOrPath(origin: string): z.ZodType<Locator, string> {
  return value("a full URL such as 'https://example.com/page', or a path", (input) => {
    if (typeof input !== 'string') return undefined
    if (input.length > LONGEST_TEXT) throw new Complaint(`expected at most ${LONGEST_TEXT} characters`)
    return locatorOf(input.startsWith('/') ? origin + input : input)
  })
}

export const method = value<string, string>("a method such as 'GET'", (input) =>
  typeof input === 'string' && input.length <= LONGEST_METHOD && IS_TOKEN.test(input) && !/^connect$/i.test(input)
    ? input.toUpperCase()
    : undefined,
)

/** Alternating names and values. Throws a Complaint, which never shows a value. */
export function fieldsOf(pairs: readonly (readonly [name: string, value: unknown])[]): string[] {
  const list = pairs.flatMap(([name, text]) => {
    if (!IS_TOKEN.test(name)) throw new Complaint(`expected a header name, but got ${shown(name.slice(0, 100))}`)
    if (NOT_GIVEN.has(name.toLowerCase())) throw new Complaint(`${name} belongs to a connection, and cannot be given`)
    if (typeof text !== 'string' || /(?!\t)\p{Cc}/u.test(text))
      throw new Complaint(`expected text without control characters for ${name}`)
    return [name, trimmed(asWireText(text))]
  })
  const fields = Fields.of(list)
  if (fields.toString().length > LONGEST_TEXT) throw new Complaint(`expected at most ${LONGEST_TEXT} bytes`)
  if (!canonicalHost(fields.get('host') ?? 'none', 'http')) throw new Complaint('expected one host name for Host')
  return list
}

/** As with curl, a Host among the fields wins over the URL's. */
export function ownRequest(url: Locator, method: string, fields: readonly string[], body?: Buffer): OwnRequest {
  const host = canonicalHost(Fields.of(fields).get('host') ?? '', url.scheme) ?? url.host
  return { ...url, host, method, fields, body }
}

/** The request as if a client on this machine had sent it. */
export function asIncoming({ method, scheme, host, target, fields, body }: OwnRequest): IncomingRequest {
  return {
    method,
    scheme,
    host,
    target,
    version: '1.1',
    fields: Fields.of(fields),
    peer: '127.0.0.1',
    body: body?.length ? bodyOf(body) : undefined,
    length: body?.length ?? 0,
  }
}

export function parseExplain(query: URLSearchParams, origin: string): z.ZodSafeParseResult<OwnRequest> {
  const header = value<string[], string[]>('headers', (lines) =>
    fieldsOf(
      (lines as string[]).map((line) => {
        const colon = line.indexOf(':')
        if (colon < 0) throw new Complaint("expected 'Name: value'")
        return [line.slice(0, colon), line.slice(colon + 1)]
      }),
    ),
  )
  return z
    .object({ url: urlOrPath(origin), header })
    .transform(({ url, header }) => ownRequest(url, 'GET', header))
    .safeParse({ url: query.get('url') ?? undefined, header: query.getAll('header') })
}
