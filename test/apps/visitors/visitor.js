import assert from 'node:assert/strict'
import { LOOPBACK } from '../../../scripts/ports.js'
import { request } from '../../../scripts/request.js'
import { BROWSER_SHARES, BROWSERS, decode } from './browsers.js'
import { CookieJar } from './cookie-jar.js'
import { elements, formOf } from './html.js'
import { analyticsCookies, trackingQuery } from './tracking.js'

const MOST_REDIRECTS = 5
const TOKEN_FIELD = /token|nonce/i

/** A browser without scripts or a cache. Every response that it gets is searched for other people's secrets. */
export class Visitor {
  #jar = new CookieJar()
  #origin
  #random
  #secrets
  #browser

  constructor({ name, origin, random, secrets, browser = random.weighted(BROWSER_SHARES) }) {
    this.name = name
    this.#origin = new URL(origin)
    this.#random = random
    this.#secrets = secrets
    this.#browser = BROWSERS[browser]
  }

  runAnalytics() {
    for (const cookie of analyticsCookies(this.#random)) this.#secrets.claim(this.name, this.#jar.store(cookie))
  }

  trackingLink(path) {
    const { id, query } = trackingQuery(this.#random)
    this.#secrets.claim(this.name, id)
    return `${path}?${query}`
  }

  /** Follows redirects. `hit` says whether the cache answered every step. */
  async open(link, { fields, method, body } = {}) {
    let page = await this.#exchange(new URL(link, this.#origin), { fields, method, body })
    const asked = method ? [] : [page.url.href]
    while (page.status >= 300 && page.status < 400 && page.headers.location) {
      const next = new URL(page.headers.location, page.url)
      assert(!asked.includes(next.href) && asked.length < MOST_REDIRECTS, `${link} redirects in a loop`)
      asked.push(next.href)
      const following = await this.#exchange(next, { fields: method ? {} : fields })
      page = { ...following, hit: page.hit && following.hit }
    }
    return page
  }

  /** Sends the form of `page` that has the first of these fields. */
  async submit(page, values) {
    const { action, hidden, isMultipart } = formOf(page, Object.keys(values)[0])
    const form = isMultipart ? new FormData() : new URLSearchParams()
    for (const [name, value] of Object.entries({ ...hidden, ...values })) form.set(name, value)
    const encoded = new Response(form)
    const fields = { 'Content-Type': encoded.headers.get('content-type'), Origin: page.url.origin, Referer: page.url }
    return this.open(action, { method: 'POST', fields, body: await encoded.text() })
  }

  async #exchange(url, { fields, method, body }) {
    const { port } = this.#origin
    assert([this.#origin.host, `${LOOPBACK}:${port}`].includes(url.host), `${url} is not on the site`)
    const { accept, encodings } = this.#browser
    const all = { Accept: accept, 'Accept-Encoding': encodings, Cookie: this.#jar.fieldFor(url.pathname), ...fields }
    const response = await request(`http://${LOOPBACK}:${port}${url.pathname}${url.search}`, {
      method,
      body,
      host: url.host,
      fields: Object.entries(all).filter(([, value]) => value),
    })
    const { status, headers, rawHeaders } = response
    const text = decode(response, this.#browser).toString()
    const isStatic = /css|javascript|image/.test(headers['content-type'])
    this.#secrets.inspect(this.name, url, [...rawHeaders, isStatic ? '' : text].join('\n'))
    for (const line of headers['set-cookie'] ?? []) this.#secrets.claim(this.name, this.#jar.store(line))
    if (!isStatic) this.#claimTokens(text)
    return { url, status, headers, text, hit: /;\s*hit\b/.test(headers['cache-status']) }
  }

  #claimTokens(html) {
    for (const { name, value } of elements(html, 'input')) {
      if (value && TOKEN_FIELD.test(name)) this.#secrets.claim(this.name, value)
    }
  }
}
