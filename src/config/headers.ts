import type { z } from 'zod'
import type { HeaderRules } from './settings.ts'
import { entries, list, section } from './shapes.ts'
import { Complaint, FIELD_NAME, fieldName, shown, value } from './values.ts'

/** The fields that frame a message or describe one connection. Larder writes them anew for each hop. */
const PER_HOP =
  /^(?:content-length|transfer-encoding|trailer|te|expect|connection|keep-alive|upgrade|proxy-(?:connection|authenticate|authentication-info|authorization))$/i

/** Why a rule or a hook may not set this field, if it may not. */
export function nameFault(name: string): string | undefined {
  if (!FIELD_NAME.test(name)) return `expected a header name such as 'X-Frame-Options', but got ${shown(name)}`
  return PER_HOP.test(name) ? `Larder writes ${name} itself, for each connection. Leave it out` : undefined
}

export type FieldValues = Readonly<Record<string, string | number | readonly string[]>>

const line = value<string | number, string>('text, a number, or a list of lines', (input) => {
  if (typeof input !== 'string' && !Number.isFinite(input)) return undefined
  const text = String(input)
  if (/(?!\t)\p{Cc}/u.test(text))
    throw new Complaint('a value cannot hold CR, LF or another control character. For several lines, give a list')
  return Buffer.from(text.trim()).toString('latin1')
})

/** An object of header fields, as alternating names and values. */
export const fields: z.ZodType<string[], FieldValues> = entries<FieldValues, string[]>(
  "{ 'X-Frame-Options': 'DENY' }",
  nameFault,
  list(line),
).transform((all) => all.flatMap(([name, lines]) => lines.flatMap((text) => [name, text])))

const removable = fieldName.superRefine((name, context) => {
  const message = nameFault(name)
  if (message) context.addIssue({ code: 'custom', message })
})

export interface RulesConfig {
  set?: FieldValues | undefined
  remove?: string | readonly string[] | undefined
}

function rules(): z.ZodType<HeaderRules, RulesConfig> {
  return section({ set: fields.default([]), remove: list(removable).default([]) })
}

const requestRules = rules().superRefine(({ set, remove }, context) => {
  const hosts = set.filter((_, index) => index % 2 === 1 && set[index - 1]?.toLowerCase() === 'host')
  if (remove.includes('host')) {
    const message = 'every request needs a Host. Set another, or see upstream.preserveHost'
    context.addIssue({ code: 'custom', path: ['remove'], message })
  } else if (hosts.length > 1 || hosts.some((host) => !/^[\w.~:[\]-]+$/.test(host)))
    context.addIssue({ code: 'custom', path: ['set'], message: "expected one name for Host, such as 'example.com'" })
})

export const headers = section({ request: requestRules.prefault({}), response: rules().prefault({}) })
