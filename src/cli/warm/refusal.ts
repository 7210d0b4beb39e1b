import type { ApiError } from '../../admin/api-error.ts'

/** Whether other URLs may fare better: this one was refused, or its result has been dropped. */
export function concernsOneFetch({ status, field }: ApiError): boolean {
  return status === 404 || status === 410 || status === 413 || (status === 400 && Boolean(field?.endsWith('.url')))
}
