import { count } from '../terminal/units.ts'
import { canonicalUrl, hasScheme } from '../typed-url.ts'
import { type Item, textOf, Unreadable } from './document.ts'
import { entryOf } from './entry.ts'
import { readLocal, STDIN } from './local-file.ts'
import { isMarkup, readSitemap } from './sitemap.ts'
import { readList } from './url-list.ts'

export interface InputFault {
  /** A file, a sitemap's URL, `stdin` or `arguments`. */
  readonly source: string
  /** Null if the fault is not in one line. */
  readonly line: number | null
  readonly message: string
}

const MOST_URLS = 1_000_000
const MOST_SITEMAPS = 50_000
const MOST_FAULTS_IN_ONE = 1000
/** The protocol has no index of indexes, but sites do. */
const DEEPEST_INDEX = 5

/** Gathers the URLs to be warmed, each once, and the faults of the input. A fault costs only the URLs that it hides. */
export class Collection {
  readonly urls = new Set<string>()
  readonly faults: InputFault[] = []
  duplicates = 0
  readonly #sitemaps = new Set<string>()
  readonly #download: (url: string) => Promise<Buffer>
  #full = false

  constructor(download: (url: string) => Promise<Buffer>) {
    this.#download = download
  }

  addArguments(written: readonly string[]): Promise<void> {
    return this.#take('arguments', 0, async () => written.map((url) => entryOf(url.trim(), 0)))
  }

  /** A file, `-` or a URL. Its content tells whether it is a list or a sitemap. */
  async addDocument(place: string): Promise<void> {
    if (!hasScheme(place)) {
      return this.#take(place === STDIN ? 'stdin' : place, 0, async () => itemsOf(await readLocal(place)))
    }
    const url = canonicalUrl(place)
    if (url) await this.#addRemote(url, 0)
    else await this.addArguments([place])
  }

  async #addRemote(url: string, depth: number): Promise<void> {
    if (this.#sitemaps.has(url)) return
    this.#sitemaps.add(url)
    await this.#take(url, depth, async () => {
      if (depth > DEEPEST_INDEX) throw new Unreadable(`it lies below more than ${DEEPEST_INDEX} indexes`)
      if (this.#sitemaps.size > MOST_SITEMAPS) throw this.#overflow(`${count(MOST_SITEMAPS)} sitemaps`)
      return itemsOf(await this.#download(url))
    })
  }

  async #take(source: string, depth: number, read: () => Promise<Iterable<Item>>): Promise<void> {
    if (this.#full) return
    const children: string[] = []
    const earlier = this.faults.length
    try {
      for (const item of await read()) {
        if (item.kind === 'fault') this.faults.push({ source, line: item.line || null, message: item.message })
        else if (item.kind === 'sitemap') children.push(item.url)
        else this.#addPage(item.url)
        if (this.faults.length - earlier === MOST_FAULTS_IN_ONE) {
          throw new Unreadable(`after ${count(MOST_FAULTS_IN_ONE)} faults, the rest was not read`)
        }
      }
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error
      this.faults.push({ source, line: null, message: error.message })
    }
    for (const url of children) await this.#addRemote(url, depth + 1)
  }

  #addPage(url: string): void {
    if (this.urls.has(url)) this.duplicates++
    else if (this.urls.size < MOST_URLS) this.urls.add(url)
    else throw this.#overflow(`${count(MOST_URLS)} URLs`)
  }

  #overflow(limit: string): Unreadable {
    this.#full = true
    return new Unreadable(`one run takes at most ${limit}. The input from here on was not read`)
  }
}

function itemsOf(bytes: Buffer): Iterable<Item> {
  const text = textOf(bytes)
  // That is what a failed export leaves.
  if (text.trim() === '') throw new Unreadable('it is empty')
  return isMarkup(text) ? readSitemap(text) : readList(text)
}
