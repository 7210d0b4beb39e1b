import { z } from 'zod'
import { isSection, section } from '../../config/shapes.ts'
import { Complaint, flag, shown, value } from '../../config/values.ts'
import { Fields } from '../../http/fields.ts'
import { accepted } from '../api-error.ts'
import { fieldsOf, LONGEST_TEXT, method, type OwnRequest, ownRequest, urlOrPath } from '../own-request.ts'

export interface FetchOrder {
  readonly request: OwnRequest
  readonly keepBody: boolean
}

export interface Submitted extends FetchOrder {
  /** As JSON text, which is far smaller than what it would parse into. */
  readonly custom: string | undefined
}

const LARGEST_BATCH = 1000
const LARGEST_CUSTOM = 64 * 1024

function pairsOf(input: Record<string, unknown>): (readonly [string, unknown])[] {
  return Object.entries(input).flatMap(([name, given]) => [given].flat().map((one) => [name, one] as const))
}

const headers = value<object, string[]>('an object of header names and values', (input) =>
  isSection(input) ? fieldsOf(pairsOf(input)) : undefined,
)

const query = value<object, string>('an object of parameter names and values', (input) => {
  if (!isSection(input)) return undefined
  const parameters = new URLSearchParams()
  for (const [name, given] of pairsOf(input)) {
    if (typeof given === 'object')
      throw new Complaint(`expected text, a number or a boolean for ${shown(name)}, but got ${shown(given)}`)
    parameters.append(name, String(given))
  }
  const text = parameters.toString()
  if (text.length > LONGEST_TEXT) throw new Complaint(`expected at most ${LONGEST_TEXT} characters`)
  return text
})

function jsonOf(input: unknown): string {
  try {
    return JSON.stringify(input)
  } catch {
    throw new Complaint('it is nested too deeply')
  }
}

const body = value<unknown, { bytes: Buffer; type: string }>('text or JSON', (input) =>
  typeof input === 'string'
    ? { bytes: Buffer.from(input), type: 'text/plain; charset=utf-8' }
    : { bytes: Buffer.from(input === null ? '' : jsonOf(input)), type: 'application/json' },
)

const custom = value<unknown, string>('JSON', (input) => {
  const text = jsonOf(input)
  if (text.length > LARGEST_CUSTOM) throw new Complaint(`expected at most ${LARGEST_CUSTOM} characters of JSON`)
  return text
})

function requestShape(origin: string): z.ZodType<Submitted> {
  return section({
    url: urlOrPath(origin),
    method: method.default('GET'),
    headers: headers.default([]),
    query: query.default(''),
    body: body.optional(),
    custom: custom.optional(),
    keepBody: flag.default(true),
  }).transform(({ url, method, headers, query, body, custom, keepBody }) => {
    const target = query === '' ? url.target : `${url.target}${url.target.includes('?') ? '&' : '?'}${query}`
    const unless = (name: string, text: string): string[] =>
      Fields.of(headers).has(name.toLowerCase()) ? [] : [name, text]
    const type = body?.bytes.length ? unless('Content-Type', body.type) : []
    const fields = [...headers, ...unless('User-Agent', 'larder'), ...type]
    return { request: ownRequest({ ...url, target }, method, fields, body?.bytes), custom, keepBody }
  })
}

/** Throws an ApiError that names the field, unless the whole batch is in order. A path is taken to be on `origin`. */
export function parseBatch(input: unknown, origin: string): Submitted[] {
  const sized = z
    .array(z.unknown(), { error: (issue) => `expected a list, but got ${shown(issue.input)}` })
    .min(1, 'expected at least one request')
    .max(LARGEST_BATCH, `expected at most ${LARGEST_BATCH} requests`)
  return accepted(section({ requests: sized.pipe(z.array(requestShape(origin))) }).safeParse(input)).requests
}
