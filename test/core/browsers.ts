import { hash } from 'node:crypto'

export const BROWSERS = 200

export const VALUES = {
  'User-Agent': (index) => `Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 Chrome/${index}.0.0.0 Safari/537.36`,
  'Accept-Language': (index) => `x-${index}, en;q=0.5`,
  Cookie: (index) => `visitor=${index}; consent=${'y'.repeat(600)}`,
}

/** Echoes the field. Each variant has 3 kB of fields that no other shares, so 200 are too many for one value in a store. */
export const pageVaryingOn =
  (field, more = {}) =>
  ({ headers }) => {
    const body = headers[field.toLowerCase()]
    const hashes = Array.from({ length: 56 }, (_, index) => `'sha256-${hash('sha256', body + index, 'base64')}'`)
    const policy = { 'Content-Security-Policy': `script-src ${hashes.join(' ')}` }
    return { body, maxAge: 600, headers: { Vary: `Accept-Encoding, ${field}`, ...policy, ...more } }
  }
