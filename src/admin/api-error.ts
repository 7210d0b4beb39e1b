import type { z } from 'zod'

/** An answer of the admin API other than success. */
export class ApiError extends Error {
  override readonly name = 'ApiError'
  readonly status: number
  /** The part of the request that is at fault. */
  readonly field: string | undefined

  constructor(status: number, message: string, field?: string) {
    super(message)
    this.status = status
    this.field = field
  }
}

/** The parsed value. Throws an ApiError that names the field at fault. */
export function accepted<T>(result: z.ZodSafeParseResult<T>): T {
  if (result.success) return result.data
  const issue = result.error.issues[0] as z.core.$ZodIssue
  const path = [...issue.path, ...(issue.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : [])]
  const steps = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`))
  const field = steps.join('').slice(1) || 'body'
  throw new ApiError(400, `${field}: ${issue.message}`, field)
}
