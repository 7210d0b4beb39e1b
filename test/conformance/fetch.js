import { request } from '../../scripts/request.js'

/** As much of node-fetch 2 as the suite's client uses. Redirects are never followed: the cases look at them. */
export async function plainFetch(url, { method, headers: fields, body: requestBody } = {}) {
  const { status, statusText, rawHeaders, body } = await request(url, { method, fields, body: requestBody })
  const headers = new Headers()
  for (let index = 0; index < rawHeaders.length; index += 2) headers.append(rawHeaders[index], rawHeaders[index + 1])
  return { status, statusText, headers, text: async () => body.toString() }
}
