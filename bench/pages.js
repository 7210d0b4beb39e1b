import { brotliCompressSync } from 'node:zlib'

// The bodies that are more than filler: pages made of fragments, and text that compresses as HTML does.

const FRAGMENTS = 5
const BETWEEN = 1024

const numberOf = (path) => Number(path.split('/')[2])

/** Text, and then each fragment as `place` writes it, with more text after it. */
export function pageOf(path, place) {
  const text = Buffer.alloc(BETWEEN, `${path} `)
  const fragments = Array.from({ length: FRAGMENTS }, (_, index) => `/small/${numberOf(path) * FRAGMENTS + index}`)
  return Buffer.concat([text, ...fragments.flatMap((fragment) => [place(fragment), text])])
}

export const pageSize = (fragmentSize) => BETWEEN + FRAGMENTS * (fragmentSize + BETWEEN)

export const templateOf = (path) => pageOf(path, (fragment) => Buffer.from(`<esi:include src="${fragment}"/>`))

export const TEXT_SIZE = 20 * 1024

/** Markup around words of which a few are common and many are rare. It compresses to about a fifth. */
export function article(size) {
  let state = 1
  const random = () => {
    state = (state * 48_271) % 2_147_483_647
    return state / 2_147_483_647
  }
  const letter = () => 'etaoinshrdlucmfwypvbgk'[Math.floor(random() ** 2 * 22)]
  const words = Array.from({ length: 600 }, () => Array.from({ length: 2 + Math.floor(random() * 7) }, letter).join(''))
  const word = () => words[Math.floor(random() ** 3 * words.length)]
  const phrase = (length) => Array.from({ length }, word).join(' ')
  let html = ''
  while (html.length < size)
    html += `<li class="card"><a class="card-title" href="/${word()}/${word()}">${phrase(4)}</a><p>${phrase(16)}</p></li>\n`
  return html
}

const ARTICLE = article(TEXT_SIZE)

export const textOf = (path) => Buffer.from(`<!-- ${path} -->${ARTICLE}`.slice(0, TEXT_SIZE))

let packedSize

/** That of a text in Brotli at its best quality, give or take a few bytes. */
export function bestSize() {
  packedSize ??= brotliCompressSync(textOf('/text/0')).length
  return packedSize
}
