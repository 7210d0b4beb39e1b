import { randomBytes } from 'node:crypto'
import { bestSize, pageOf, pageSize, TEXT_SIZE, templateOf, textOf } from './pages.js'

/** What the backend serves. A path is `/KIND/NUMBER`. A kind with an `uploadSize` is asked for with POST. */
export const KINDS = {
  small: { size: 1024, cacheable: true },
  medium: { size: 10 * 1024, cacheable: true },
  large: { size: 100 * 1024, cacheable: true },
  tagged: { size: 64, cacheable: true, tag: 'catalogue' },
  product: { size: 1024, cacheable: true, tag: 'catalogue' },
  page: { size: pageSize(1024), cacheable: true, body: (path) => pageOf(path, bodyOf), template: templateOf },
  text: { size: TEXT_SIZE, cacheable: true, body: textOf },
  post: { size: TEXT_SIZE, cacheable: true, body: textOf, tag: 'posts home author-1' },
  // As large as a text is once it is compressed.
  packed: {
    get size() {
      return bestSize()
    },
    cacheable: true,
  },
  uncacheable: { size: 1024, cacheable: false },
  form: { size: 64, cacheable: false, uploadSize: 1024 },
  upload: { size: 64, cacheable: false, uploadSize: 1024 * 1024 },
}

export const kindOf = (path) => KINDS[path.split('/')[1]]

export const pathsOf = (kind, count, first = 0) =>
  Array.from({ length: count }, (_, index) => `/${kind}/${first + index}`)

/** Every path has its own body: a mix-up shows, and a store that keeps equal bodies once gains nothing. */
export const bodyOf = (path) => kindOf(path).body?.(path) ?? Buffer.alloc(kindOf(path).size, `${path} `)

const uploads = new Map()

/** What a client posts to `path`, if anything: one line of text that never repeats, so a piece out of place shows. */
export function uploadOf(path) {
  const { uploadSize } = kindOf(path)
  if (uploadSize && !uploads.has(uploadSize)) {
    uploads.set(uploadSize, Buffer.from(randomBytes(uploadSize / 2).toString('hex')))
  }
  return uploads.get(uploadSize)
}

/** A browser's fields, without Cookie, which would make Varnish's built-in VCL pass everything. */
export const BROWSER_FIELDS = [
  [
    'User-Agent',
    'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/130.0.0.0 Safari/537.36',
  ],
  ['Accept', 'text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8'],
  ['Accept-Language', 'en-GB,en;q=0.9'],
  ['Accept-Encoding', 'gzip, deflate, br'],
  ['Referer', 'https://www.example.com/'],
  ['Sec-Fetch-Dest', 'document'],
  ['Sec-Fetch-Mode', 'navigate'],
  ['Sec-Fetch-Site', 'same-origin'],
  ['Connection', 'keep-alive'],
]
