/**
 * A well-formed, cacheable exchange, in parts. A case is an object that replaces some of them.
 * The first four say how the request is made and when the backend closes; the rest are the response's bytes.
 */
export const PLAIN = {
  defaultLifetime: false,
  cacheOff: false,
  method: 'GET',
  keptOpen: false,
  interim: '',
  status: 'HTTP/1.1 200 OK',
  lineEnds: ['\r\n'],
  field: '',
  date: 'Date: {now}',
  cacheControl: 'Cache-Control: max-age=600',
  cdnCacheControl: '',
  surrogateControl: '',
  accelExpires: '',
  expires: '',
  age: '',
  vary: '',
  pragma: '',
  setCookie: '',
  validator: '',
  framing: 'Content-Length: 5\r\n\r\nhello',
  extra: '',
}

/** The fields that a client should get, whatever stands between them. */
export const MARKERS = ['x-before', 'x-odd', 'x-after']

/** The case with `change` applied to each of its texts. */
export function respelt(parts, change) {
  const apply = (value, part) => {
    if (Array.isArray(value)) return value.map((text) => change(text, part))
    return typeof value === 'string' ? change(value, part) : value
  }
  return Object.fromEntries(Object.entries(parts).map(([part, value]) => [part, apply(value, part)]))
}

const withDates = (text, now) =>
  text.replace(/\{now([+-]\d+)?\}/g, (_, seconds = 0) => new Date(now + seconds * 1000).toUTCString())

/** The bytes for a case, as Latin-1. X-Visit names the request that caused them, and so reveals a shared response. */
export function render(parts, visit, now) {
  const all = { ...PLAIN, ...parts }
  const lines = [
    [all.status, `X-Visit: ${visit}`, 'X-Before: 1', all.field, 'X-After: 1', all.date],
    [all.cacheControl, all.cdnCacheControl, all.surrogateControl, all.accelExpires, all.expires],
    [all.age, all.vary, all.pragma, all.setCookie, all.validator],
  ]
  const message = `${lines.flat().filter(Boolean).join('\r\n')}\r\n${all.framing}`
  const blankLine = message.indexOf('\r\n\r\n')
  const headEnd = blankLine < 0 ? message.length : blankLine + 4
  let line = 0
  const head = message.slice(0, headEnd).replaceAll('\r\n', () => all.lineEnds[line++ % all.lineEnds.length])
  return withDates(all.interim + head + message.slice(headEnd) + all.extra, now)
}
