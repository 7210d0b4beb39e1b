import sax, { type QualifiedTag } from 'sax'
import { hasScheme } from '../typed-url.ts'
import { type Item, Unreadable } from './document.ts'
import { entryOf, quoted } from './entry.ts'

const ENTRY_NAMES = new Map([
  ['urlset', 'url'],
  ['sitemapindex', 'sitemap'],
])

const HTML_START = /^\s*<(?:!doctype html|html|head|body)[\s>]/i
const CHUNK = 64 * 1024
const DEEPEST = 32

export function isMarkup(text: string): boolean {
  return /^\s*</.test(text)
}

/** The pages of a sitemap, or the sitemaps of an index (sitemaps.org/protocol.html). */
export function* readSitemap(text: string): Generator<Item> {
  const opening = text.slice(0, 1024).replace(/<\?.*?\?>|<!--.*?-->/gs, '')
  if (HTML_START.test(opening)) throw new Unreadable('it is an HTML page, not a sitemap')
  const reader = new SitemapReader()
  for (let start = 0; start < text.length && !reader.broken; start += CHUNK) {
    yield* reader.read(text.slice(start, start + CHUNK))
  }
  if (!reader.broken) yield* reader.read(null)
}

/** A mistake after which the structure of the document cannot be trusted. */
class Malformed extends Error {}

class SitemapReader {
  broken = false
  readonly #parser = sax.parser(true, { xmlns: true, strictEntities: true } as sax.SAXOptions)
  readonly #items: Item[] = []
  #root: QualifiedTag | undefined
  #depth = 0
  /** The `<url>` or `<sitemap>` that is open. */
  #entry: { readonly line: number; located: boolean } | undefined
  #loc: { readonly line: number; text: string; badEntity: boolean } | undefined

  constructor() {
    const parser = this.#parser
    parser.onopentag = (tag) => this.#open(tag as QualifiedTag)
    parser.onclosetag = () => this.#close()
    parser.ontext = parser.oncdata = (text) => {
      if (this.#loc) this.#loc.text += text
    }
    parser.onerror = (error) => this.#judge(error)
  }

  /** Null ends the document. */
  read(chunk: string | null): Item[] {
    try {
      if (chunk === null && this.#depth > 0) throw new Malformed('the XML is cut off here')
      if (chunk === null && !this.#root) throw new Unreadable('it has no <urlset> or <sitemapindex>')
      if (chunk === null) this.#parser.close()
      else this.#parser.write(chunk)
    } catch (error) {
      if (!(error instanceof Malformed)) throw error
      this.broken = true
      this.#fault(this.#line, error.message)
    }
    return this.#items.splice(0)
  }

  get #line(): number {
    return this.#parser.line + 1
  }

  #open(tag: QualifiedTag): void {
    const depth = ++this.#depth
    this.#root ??= tag
    const entryName = ENTRY_NAMES.get(this.#root.local)
    if (!entryName) throw new Unreadable(`it starts with <${tag.name}>, but a sitemap with <urlset> or <sitemapindex>`)
    if (depth === 1 && tag !== this.#root) throw new Malformed('a second document starts here, and was not read')
    if (depth > DEEPEST) throw new Malformed('the XML is nested too deeply. The rest was not read')
    // Extensions have namespaces of their own, and their `loc` names an image or video.
    const own = tag.uri === this.#root.uri || tag.prefix === ''
    if (!own || depth === 1) return
    if (depth === 2 && tag.local === entryName) this.#entry = { line: this.#line, located: false }
    else if (depth === 2 || tag.local === entryName) this.#fault(this.#line, `<${tag.name}> does not belong here`)
    else if (depth === 3 && tag.local === 'loc' && this.#entry) {
      this.#entry.located = true
      this.#loc = { line: this.#line, text: '', badEntity: false }
    }
  }

  #close(): void {
    const depth = this.#depth--
    if (depth === 3 && this.#loc) {
      const { line, text, badEntity } = this.#loc
      const written = text.trim()
      if (badEntity) this.#fault(line, `${quoted(written)} has an & that is not written as &amp;`)
      else if (!hasScheme(written)) this.#fault(line, `${quoted(written)} is not a full URL, which a sitemap needs`)
      else this.#items.push(entryOf(written, line, this.#root?.local === 'urlset' ? 'page' : 'sitemap'))
      this.#loc = undefined
    } else if (depth === 2 && this.#entry) {
      if (!this.#entry.located) this.#fault(this.#entry.line, 'this entry has no <loc>')
      this.#entry = undefined
    }
  }

  /** Two slips are common in generated sitemaps, and leave the structure whole. */
  #judge({ message }: Error): void {
    const [what = ''] = message.split('\n')
    if (/entity/.test(what) && this.#depth > 0) {
      if (this.#loc) this.#loc.badEntity = true
    } else if (!what.startsWith('Unbound namespace prefix')) {
      const cause = this.#loc?.badEntity ? 'an & is not written as &amp;' : what.replace(/\.$/, '')
      throw new Malformed(`the XML is malformed (${cause}). The rest was not read`)
    }
    this.#parser.resume()
  }

  #fault(line: number, message: string): void {
    this.#items.push({ kind: 'fault', line, message })
  }
}
