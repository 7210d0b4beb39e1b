import { ApiError } from '../../admin/api-error.ts'
import type { AdminClient } from '../../admin/client.ts'
import { parseAbsolute, resolveReference, urlOf } from '../../http/url.ts'
import { fetchThrough, headerOf, redirectOf } from '../background-fetch.ts'
import type { Headers } from '../headers.ts'
import { LARGEST_DOCUMENT, TOO_LARGE, Unreadable } from './document.ts'
import { concernsOneFetch } from './refusal.ts'

const MOST_REDIRECTS = 5

/** A sitemap's bytes. They come through the proxy, so whatever a sitemap names, only the upstreams are reached. */
export async function download(admin: AdminClient, url: string, headers: Headers): Promise<Buffer> {
  try {
    return await follow(admin, url, { ...headers, 'accept-encoding': 'gzip' }, 0)
  } catch (error) {
    throw error instanceof ApiError && concernsOneFetch(error) ? new Unreadable(error.message) : error
  }
}

async function follow(admin: AdminClient, url: string, headers: Headers, redirects: number): Promise<Buffer> {
  const result = await fetchThrough(admin, { url, headers })
  const subject = redirects === 0 ? 'it' : `it redirects to ${url}, which`
  if (result.state === 'failed') throw new Unreadable(`${subject} could not be fetched: ${result.error}`)

  const location = redirectOf(result)
  if (location !== undefined) {
    if (redirects === MOST_REDIRECTS) throw new Unreadable(`it redirects more than ${MOST_REDIRECTS} times`)
    const base = parseAbsolute(url)
    const next = base && resolveReference(location, base)
    if (!next) throw new Unreadable(`it redirects to "${location}", which is not an HTTP URL`)
    return follow(admin, urlOf(next), headers, redirects + 1)
  }

  if (result.status !== 200) throw new Unreadable(`${subject} was answered with status ${result.status}`)
  if ((result.size ?? 0) > LARGEST_DOCUMENT) throw new Unreadable(TOO_LARGE)
  const coding = headerOf(result, 'content-encoding') ?? ''
  if (/\b(?:br|zstd|deflate)\b/i.test(coding))
    throw new Unreadable(`${subject} came as ${coding}, though gzip was asked for`)
  return admin.body(result.id)
}
