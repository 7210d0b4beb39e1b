import { distance } from 'fastest-levenshtein'

// The differences that are meant. Each names the paragraph of docs/migration.md that gives its reason.

const ANY = () => true
const ABSENT = /^$/
const USUAL_DATE = /^Expires: [A-Z][a-z]{2}, \d\d [A-Z][a-z]{2} \d{4} \d\d:\d\d:\d\d GMT$/
const NO_LIFETIME = { cacheControl: ABSENT, defaultLifetime: ANY }
/** What may be needed to make the third peer share a response. */
const OTHER_LIFETIMES = { defaultLifetime: ANY, expires: ANY, accelExpires: ANY, validator: ANY }

const LIMIT = /max.{0,3}age|no.{0,3}(?:store|cache)|private/i
const PROPER_LIMIT = /^\s*(?:(?:max-age|s-maxage)=\d+|no-store|no-cache|private)\s*$/i
const directivesIn = (lines) => lines.replace(/^[^:]*:/gm, ',').split(',')
const isSlip = (directive) =>
  ['max-age', 's-maxage', 'no-store', 'no-cache', 'private'].some(
    (name) => distance(name, directive.split('=')[0].trim().toLowerCase()) === 1,
  )
const hasMisspeltLimit = (lines) =>
  directivesIn(lines).some((one) => (LIMIT.test(one) || isSlip(one)) && !PROPER_LIMIT.test(one))
const isLongLifetime = (lines) => /^[^:]*: (?:max-age|s-maxage)=[1-9]\d+$/.test(lines)
const hasShortChunk = (text) =>
  [...text.matchAll(/^([\da-f]+)\r\n(?=(.*)\r\n)/gim)].some(
    ([, size, data]) => Number.parseInt(size, 16) === data.length + 1,
  )

/** `needs` and `allows` give a pattern for each part that the minimal case must, and may, have. */
const DECISIONS = [
  // Behind an odd status line, nginx passes on the fold that it would otherwise refuse.
  { paragraph: 'An indented line', kinds: ['refused'], needs: { status: /^HTTP\/1\.1\t/, age: /^[ \t]/ } },
  {
    paragraph: 'A chunk that is too short',
    kinds: ['refused'],
    needs: { framing: hasShortChunk },
  },
  {
    paragraph: 'A misspelt limit',
    kinds: ['unshared'],
    needs: { cacheControl: hasMisspeltLimit },
    allows: OTHER_LIFETIMES,
  },
  {
    paragraph: 'A misspelt lifetime',
    kinds: ['shared'],
    needs: { cacheControl: (lines) => hasMisspeltLimit(lines) && /[=: ][1-9]\d*(?:,|$)/.test(lines) },
    allows: { defaultLifetime: ANY, validator: /^Last-Modified/, vary: /^Vary:[ ,]*$/ },
  },
  {
    paragraph: 'An invalid or repeated Expires',
    kinds: ['unshared'],
    needs: { expires: (lines) => !USUAL_DATE.test(lines), cacheControl: ANY },
    allows: NO_LIFETIME,
  },
  {
    paragraph: 'A date in lower case',
    kinds: ['shared'],
    needs: { expires: /^Expires: sat, \d\d nov 2060/, cacheControl: ANY },
    allows: NO_LIFETIME,
  },
  {
    paragraph: 'CDN-Cache-Control',
    kinds: ['shared'],
    needs: { cdnCacheControl: /public|(?:max-age|s-maxage)=0*[1-9]/, cacheControl: ANY },
    allows: { defaultLifetime: ANY, expires: ANY },
  },
  {
    paragraph: 'CDN-Cache-Control',
    kinds: ['unshared'],
    needs: { cdnCacheControl: (lines) => (LIMIT.test(lines) || /public$/.test(lines)) && !isLongLifetime(lines) },
    allows: { ...OTHER_LIFETIMES, lineEnds: ANY },
  },
  {
    paragraph: 'Surrogate-Control and X-Accel-Expires',
    kinds: ['unshared'],
    needs: { surrogateControl: (lines) => LIMIT.test(lines) && !isLongLifetime(lines) },
  },
  {
    paragraph: 'Surrogate-Control and X-Accel-Expires',
    kinds: ['unshared'],
    needs: { accelExpires: (lines) => !/^[^:]*: (?:0*[1-9]\d{1,11}|@\d{10}|off)$/.test(lines) },
    allows: OTHER_LIFETIMES,
  },
  {
    paragraph: '`stale-while-revalidate`',
    kinds: ['shared'],
    needs: { cacheControl: /stale-while-revalidate=\d*[1-9]/ },
  },
  { paragraph: '`must-understand`', kinds: ['shared'], needs: { cacheControl: /no-store,\s*must-understand/ } },
  {
    paragraph: 'A Last-Modified without a lifetime',
    kinds: ['shared'],
    needs: { validator: /^Last-Modified/, cacheControl: (lines) => !LIMIT.test(lines) },
  },
  {
    paragraph: 'Age does not shorten',
    kinds: ['shared'],
    needs: {
      age: ANY,
      defaultLifetime: ANY,
      cacheControl: (lines) => !directivesIn(lines).some((one) => PROPER_LIMIT.test(one)),
    },
  },
  { paragraph: 'Several oddities at once', kinds: ['combined'] },
]

const ODD_STATUS = /^(?!HTTP\/1\.[01] \d{3} [ -~]*$)[ \t]*[HTPhtp]{4}\/\d(?:\.\d)?[ \t]+(\d{3})(?!\d).*/gm
const INDENTED = /^[ \t](?!.*(?:control|expires|vary|cookie)).*/i
const NAME = "[\\w!#$%&'*+.^`|~-]+"
const INVALID_FIELD = new RegExp(
  `(?<=^|\\n)(?!${NAME}:|HTTP/)[!-9;-~\\x80-\\xff]+:.*(?:\\r\\n[ \\t].*)*(?:\\r\\n|$)`,
  'g',
)

/**
 * `tidy` writes a part as the manual says that Larder reads it. That explains a response which only Larder shares if
 * Larder shares the tidy one too. The tidy one is then compared in its turn, so a repair cannot hide a fault.
 */
export const REPAIRS = [
  { paragraph: 'Line ends', tidy: (text) => text.replace(/\r*\n/g, '\r\n').replace(/\r+$/, '') },
  {
    paragraph: 'Status lines',
    tidy: (text) => text.replace(ODD_STATUS, 'HTTP/1.1 $1 OK').replace(/(?<=\r\n\r\n)[ \t]+$/, ''),
  },
  {
    paragraph: 'Fields',
    tidy: (text) =>
      text
        .replace(/^([^\s:]+)[ \t]+:/gm, '$1:')
        .replace(INVALID_FIELD, '')
        .replace(INDENTED, '')
        .replace(/^Transfer-Encoding:(?!.*chunk).*\r\n/gim, '')
        .replace(/\r\n[ \t]+/g, ' ')
        .replace(/[^\0\t\r\n -~\x80-\xff]/g, ' '),
  },
  {
    paragraph: 'Chunks',
    tidy: (text) =>
      text.replace(/(?<=chunked.*\r\n) (?=[\da-f]+\r\n)/gs, '').replace(/(?<=chunked.*\r\n0+[ \t]*\r\n).*/s, '\r\n'),
  },
].map((repair) => ({ ...repair, kinds: ['repaired'] }))

export const EXPLAINED = [...REPAIRS, ...DECISIONS]
