import { request as httpRequest } from 'node:http'
import { request as httpsRequest } from 'node:https'

const TIMEOUT_MS = 15_000

/**
 * One exchange, with `fields` (name and value pairs) sent as given and the body returned as it came.
 * The global fetch will not do for testing a cache: it adds Cache-Control and Pragma, and decodes bodies.
 */
export function request(url, { method = 'GET', fields = [], body, agent = false, host } = {}) {
  const target = new URL(url)
  const headers = ['Host', host ?? target.host, ...fields.flat().map(String)]
  // Given a list of fields, Node would frame even an empty body as chunked.
  if (body !== undefined || (method !== 'GET' && method !== 'HEAD')) {
    headers.push('Content-Length', `${Buffer.byteLength(body ?? '')}`)
  }
  const send = target.protocol === 'https:' ? httpsRequest : httpRequest
  return new Promise((resolve, reject) => {
    const outgoing = send(target, { method, headers, agent, timeout: TIMEOUT_MS }, (response) => {
      const { statusCode: status, statusMessage: statusText, rawHeaders } = response
      const chunks = []
      response.on('data', (chunk) => chunks.push(chunk))
      response.on('error', reject)
      response.on('end', () => {
        resolve({ status, statusText, headers: response.headers, rawHeaders, body: Buffer.concat(chunks) })
      })
    })
    outgoing.on('timeout', () => outgoing.destroy(new Error(`No answer from ${url} in ${TIMEOUT_MS} ms`)))
    outgoing.on('error', reject)
    // With a string body, Node would encode the fields as UTF-8 too.
    outgoing.end(body === undefined ? undefined : Buffer.from(body))
  })
}
