import zlib from 'node:zlib'

const HTML = 'text/html,application/xhtml+xml,application/xml;q=0.9'

/** What these send when they open a page. */
export const BROWSERS = {
  chrome: {
    accept: `${HTML},image/avif,image/webp,image/apng,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7`,
    encodings: 'gzip, deflate, br, zstd',
  },
  safari: { accept: `${HTML},*/*;q=0.8`, encodings: 'gzip, deflate, br' },
  firefoxWithoutTls: { accept: `${HTML},*/*;q=0.8`, encodings: 'gzip, deflate' },
  curl: { accept: '*/*' },
}

export const BROWSER_SHARES = { chrome: 65, safari: 25, firefoxWithoutTls: 7, curl: 3 }

const DECODERS = {
  gzip: zlib.gunzipSync,
  deflate: zlib.inflateSync,
  br: zlib.brotliDecompressSync,
  zstd: zlib.zstdDecompressSync,
}

export function decode({ headers, body }, { encodings }) {
  const encoding = headers['content-encoding']
  if (!encoding || body.length === 0) return body
  if (!encodings?.split(', ').includes(encoding)) throw new Error(`Got ${encoding} for Accept-Encoding: ${encodings}`)
  return DECODERS[encoding](body)
}
