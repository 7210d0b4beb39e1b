import { isIP } from 'node:net'
import { pathToFileURL } from 'node:url'
import { types } from 'node:util'
import { z } from 'zod'
import { resolveStore, schemeOf, storeSchemes } from '../../stores/registry.ts'
import { parseSize } from '../../stores/size.ts'
import { redact } from '../../stores/uri.ts'
import { usableCpus } from './cpus.ts'
import { suggestion } from './nearest.ts'
import type { AddressRange } from './settings.ts'

// The kinds of single value that the configuration is made of.

/** Seconds, or text such as `'500ms'`, `'30s'`, `'10m'`, `'2h'` or `'7d'`. */
export type Duration = number | string
/** Bytes, or text such as `'64kb'`, `'256mb'` or `'1gb'`. */
export type Size = number | string

/** Thrown by a reader that can say more than "expected this, got that". */
export class Complaint extends Error {}

/** A value that `read` turns into its setting, or into undefined if it is not what is `expected`. */
export function value<In, Out>(expected: string, read: (input: unknown) => Out | undefined): z.ZodType<Out, In> {
  return z.custom<In>().transform((input, context) => {
    let message: string
    try {
      const output = read(input)
      if (output !== undefined) return output
      message = `expected ${expected}, but got ${shown(input)}`
    } catch (error) {
      if (!(error instanceof Complaint)) throw error
      message = error.message
    }
    context.issues.push({ code: 'custom', input, message })
    return z.NEVER
  })
}

export function shown(input: unknown): string {
  if (typeof input === 'string') return JSON.stringify(input.includes('@') ? redact(input) : input)
  if (typeof input === 'function') return 'a function'
  if (typeof input === 'object' && input !== null) return Array.isArray(input) ? 'a list' : 'an object'
  return input === undefined ? 'nothing' : String(input)
}

export function textOf(input: unknown): string | undefined {
  return typeof input === 'string' || typeof input === 'number' ? String(input).trim() : undefined
}

const MILLISECONDS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }
/** Node's timers overflow a little beyond this. */
const LONGEST_TIMEOUT = 24 * 86_400_000

function readDuration(input: unknown): number | undefined {
  const [, amount, unit = 's'] = /^(\d+(?:\.\d+)?) ?(ms|[smhd])?$/.exec(textOf(input) ?? '') ?? []
  return amount === undefined ? undefined : Math.round(Number(amount) * (MILLISECONDS[unit] as number))
}

export const duration = value<Duration, number>(
  "seconds, or a duration such as '500ms', '30s', '10m', '2h' or '7d'",
  readDuration,
)

export const timeout = value<Duration, number>(
  "a duration above 0 and up to '24d', such as 30, '500ms' or '10m'",
  (input) => {
    const milliseconds = readDuration(input)
    return milliseconds && milliseconds <= LONGEST_TIMEOUT ? milliseconds : undefined
  },
)

export const size = value<Size, number>("bytes, or a size such as '64kb', '256mb' or '1gb'", (input) =>
  parseSize(textOf(input) ?? ''),
)

export const positiveSize = value<Size, number>(
  "a size above 0, such as '64kb'",
  (input) => parseSize(textOf(input) ?? '') || undefined,
)

export const count = value<number, number>('a whole number above 0', (input) =>
  /^[1-9]\d{0,14}$/.test(textOf(input) ?? '') ? Number(input) : undefined,
)

export const weight = value<number, number>('a whole number from 1 to 1000', (input) =>
  /^(?:[1-9]\d{0,2}|1000)$/.test(textOf(input) ?? '') ? Number(input) : undefined,
)

export const rate = value<number, number>('a number from 0.001 up, such as 10 or 0.5', (input) => {
  const number = decimalOf(input)
  return number >= 0.001 && Number.isFinite(number) ? number : undefined
})

export const fraction = value<number, number>('a number from 0 to 1, such as 0.01', (input) => {
  const number = decimalOf(input)
  return number >= 0 && number <= 1 ? number : undefined
})

/** NaN if it is no number. */
function decimalOf(input: unknown): number {
  return Number(textOf(input) || Number.NaN)
}

export const workers = value<number | 'auto', number>("a whole number from 1 to 256, or 'auto'", (input) => {
  if (input === 'auto') return usableCpus()
  return /^[1-9]\d*$/.test(textOf(input) ?? '') && Number(input) <= 256 ? Number(input) : undefined
})

export const user = value<string | number, string>("a user's name or number", (input) => textOf(input) || undefined)

export const flag = value<boolean, boolean>('true or false', (input) =>
  typeof input === 'boolean' ? input : undefined,
)

export const text = value<string, string>(
  'some text',
  (input) => (typeof input === 'string' && input.trim()) || undefined,
)

export const token = value<string, string>('a token', (input) => {
  if (typeof input === 'string' && /^[\x21-\x7e]+$/.test(input.trim())) return input.trim()
  throw new Complaint('expected text of visible ASCII characters, without spaces')
})

export function callback<F>(example: string): z.ZodType<F, F> {
  return value<F, F>(`a function such as ${example}`, (input) => {
    if (types.isAsyncFunction(input)) throw new Complaint('the function must not be async')
    return typeof input === 'function' ? (input as F) : undefined
  })
}

export function oneOf<const T extends string>(...names: T[]): z.ZodType<T, T> {
  const expected = `one of ${names.map((name) => `'${name}'`).join(', ')}`
  return value<T, T>(expected, (input) => {
    if (typeof input !== 'string') return undefined
    const name = names.find((candidate) => candidate === input.trim().toLowerCase())
    if (!name) throw new Complaint(`expected ${expected}, but got ${shown(input)}. ${suggestion(input, names)}`)
    return name
  })
}

export const FIELD_NAME = /^[\w!#$%&'+.^`|~-]+$/

export const fieldName = value<string, string>("a header name such as 'x-api-key'", (input) =>
  typeof input === 'string' && FIELD_NAME.test(input.trim()) ? input.trim().toLowerCase() : undefined,
)

export const glob = value<string, string>("one name or pattern, such as 'utm_*'; several go in a list", (input) =>
  typeof input === 'string' && /^[^\s,;&=]+$/.test(input.trim()) ? input.trim() : undefined,
)

export const upstreamUrl = value<string, URL>("a URL such as 'http://app:3000' or 'unix:/run/app.sock'", (input) => {
  const written = typeof input === 'string' ? input.trim() : ''
  if (written.startsWith('unix:/')) return new URL(`unix:${pathToFileURL(written.replace(/^unix:\/+/, '/')).pathname}`)
  if (/^\d+$/.test(written))
    throw new Complaint(`expected a URL, but got only a port. Did you mean "localhost:${written}"?`)
  if (/^https?(?::\/?(?!\/)|\/\/)/i.test(written.replace('://', ' ')) || /\s/.test(written)) return undefined
  const absolute = written.includes('://') ? written : `http://${written}`
  if (!URL.canParse(absolute) || written.startsWith('/')) return undefined
  const url = new URL(absolute)
  if (url.protocol !== 'http:' && url.protocol !== 'https:') {
    throw new Complaint(`unknown scheme in ${shown(written)}. ${suggestion(url.protocol, ['http:', 'https:'])}`)
  }
  if (url.username || url.password || url.search || url.hash) {
    throw new Complaint('expected a URL without credentials, query or fragment')
  }
  return url
})

export const storeUri = value<string, string>("a store URI such as 'heap:?maxSize=256mb'", (input) => {
  if (typeof input !== 'string') return undefined
  const uri = /^\w+$/.test(input.trim()) ? `${input.trim()}:` : input.trim()
  if (/^\.{0,2}\/[^/:@]/.test(uri)) throw new Complaint(`for a directory, write "disk:${redact(uri)}"`)
  if (!storeSchemes().includes(schemeOf(uri))) {
    const schemes = storeSchemes().map((scheme) => `${scheme}:`)
    throw new Complaint(`unknown kind of store in "${redact(uri)}". ${suggestion(`${schemeOf(uri)}:`, schemes)}`)
  }
  try {
    resolveStore(uri)
  } catch (error) {
    throw new Complaint(`in "${redact(uri)}": ${(error as Error).message}`)
  }
  return uri
})

export const addressRange = value<string, AddressRange>("an address, or a range such as '10.0.0.0/8'", (input) => {
  if (input === 'unix') return input
  const [, address = '', bits] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(textOf(input) ?? '') ?? []
  const version = isIP(address)
  const width = version === 4 ? 32 : 128
  if (version === 0 || Number(bits) > width) return undefined
  return { address, bits: Number(bits ?? width), family: version === 4 ? 'ipv4' : 'ipv6' }
})
