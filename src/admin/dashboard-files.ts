import { readFile } from 'node:fs/promises'
import { ApiError } from './api-error.ts'

const TYPES = new Map([
  ['html', 'text/html; charset=utf-8'],
  ['js', 'text/javascript; charset=utf-8'],
  ['css', 'text/css; charset=utf-8'],
  ['svg', 'image/svg+xml'],
])

/** Rejects with an ApiError. */
export async function dashboardFile(name: string): Promise<{ type: string; content: Buffer }> {
  const type = TYPES.get(/^[a-z\d-]+\.([a-z]+)$/.exec(name)?.[1] ?? '')
  const content = type && (await readFile(new URL(`dashboard/${name}`, import.meta.url)).catch(() => undefined))
  if (!content) throw new ApiError(404, 'the dashboard has no such file')
  return { type, content }
}
