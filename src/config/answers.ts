import { resolve } from 'node:path'
import type { z } from 'zod'
import { type FieldValues, fields } from './headers.ts'
import type { FixedResponse, Redirect } from './settings.ts'
import { section, withShorthand } from './shapes.ts'
import { decodeText, type ReadFile, whyUnreadable } from './text-file.ts'
import { Complaint, value } from './values.ts'

// The responses that Larder gives without asking an upstream.

const destination = value<string, string>(
  "a percent-encoded path or URL, such as '/new/*' or 'https://example.com/*'",
  (input) =>
    typeof input === 'string' && /^(?:\/(?!\/)|https?:\/\/[^/?#@]+(?:[/?#]|$))[!-[\]-~]*$/i.test(input.trim())
      ? input.trim()
      : undefined,
)

const redirectStatus = value<301 | 302 | 303 | 307 | 308, number>('301, 302, 303, 307 or 308', (input) =>
  [301, 302, 303, 307, 308].find((status) => status === input),
)

const redirectSection = section({ to: destination, status: redirectStatus.default(301) })

export const redirect = withShorthand<string, Redirect, z.input<typeof redirectSection>>('to', redirectSection)

const status = value<number, number>('a status from 200 to 599', (input) =>
  Number.isInteger(input) && Number(input) >= 200 && Number(input) <= 599 ? Number(input) : undefined,
)

const body = value<string, string>('text', (input) => (typeof input === 'string' ? input : undefined))

export interface RespondConfig {
  status?: number | undefined
  headers?: FieldValues | undefined
  body?: string | undefined
}

export const respond: z.ZodType<FixedResponse, RespondConfig> = section({
  status: status.default(200),
  headers: fields.default([]),
  body: body.default(''),
}).refine(({ status, body }) => body === '' || ![204, 205, 304].includes(status), {
  path: ['body'],
  message: 'a response with this status has no body. Leave it out, or use status 200',
})

const LARGEST_PAGE = 1024 * 1024

/** The path of an HTML file, which becomes its text. */
export function errorPage(baseDir: string, read: ReadFile): z.ZodType<string, string> {
  return value<string, string>("the path of an HTML file, such as './error.html'", (input) => {
    if (typeof input !== 'string' || input.trim() === '' || /[<\n]/.test(input)) return undefined
    const path = resolve(baseDir, input.trim())
    try {
      const bytes = read(path)
      if (bytes.length === 0) throw new Error('it is empty')
      if (bytes.length > LARGEST_PAGE) throw new Error('it is larger than 1 MB')
      return decodeText(bytes)
    } catch (error) {
      const why = whyUnreadable(error as NodeJS.ErrnoException)
      throw new Complaint(`cannot use ${path}: ${why}. Name an HTML file, relative to the config file`)
    }
  })
}
