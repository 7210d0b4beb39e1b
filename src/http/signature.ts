import type { Fields } from './fields.ts'

/** What a request's credentials may cover, and must therefore reach the upstream as it is. */
export type SignedParts = 'nothing' | 'method and URL' | 'fields too'

/** These are a password or a token, and hold for any request. Every other scheme is taken for a signature. */
const PLAIN_SCHEMES = /^(?:basic|bearer|token|api-?key)[ \t]/i
/** As in the signed URLs of S3, Google Cloud Storage, Azure, Swift and OAuth 1. */
const SIGNATURE_PARAMETER = /[?&](?:[\w-]{0,20}[-_])?sig(?:nature)?=/i
/** Such a URL covers only the fields that it lists, which is usually Host alone. */
const LISTS_FIELDS = /[?&][\w-]{0,20}signedheaders=(?!host(?:&|$))/i

export function signedParts(target: string, fields: Fields): SignedParts {
  const credentials = fields.get('authorization')
  // Signature is RFC 9421's field, and that of the drafts before it.
  if ((credentials !== undefined && !PLAIN_SCHEMES.test(credentials)) || fields.has('signature')) return 'fields too'
  if (!target.includes('?') || !SIGNATURE_PARAMETER.test(target)) return 'nothing'
  return LISTS_FIELDS.test(target) ? 'fields too' : 'method and URL'
}
