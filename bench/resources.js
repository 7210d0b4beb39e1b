/** What the backend serves. A path is `/KIND/NUMBER`. */
export const KINDS = {
  small: { size: 1024, cacheable: true },
  large: { size: 100 * 1024, cacheable: true },
  tagged: { size: 64, cacheable: true, tag: 'catalogue' },
  uncacheable: { size: 1024, cacheable: false },
}

export const kindOf = (path) => KINDS[path.split('/')[1]]

export const pathsOf = (kind, count) => Array.from({ length: count }, (_, number) => `/${kind}/${number}`)

/** Every path has its own body: a mix-up shows, and a store that keeps equal bodies once gains nothing. */
export const bodyOf = (path) => Buffer.alloc(kindOf(path).size, `${path} `)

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
