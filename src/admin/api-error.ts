import type { z } from 'zod'

/** An answer of the admin API other than success. */
export class ApiError extends Error {
  readonly status: number
  /** The part of the request that is at fault. */
  readonly field: string | undefined

  constructor(status: number, message: string, field?: string) {
    super(message)
    this.status = status
    this.field = field
  }

  static from({ issues }: z.ZodError): ApiError {
    const issue = issues[0] as z.core.$ZodIssue
    const path = [...issue.path, ...(issue.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : [])]
    const field =
      path
        .map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`))
        .join('')
        .slice(1) || 'body'
    return new ApiError(400, `${field}: ${issue.message}`, field)
  }
}
