import assert from 'node:assert/strict'
import { seededRandom } from '../../soak/random.js'
import { passwordOf } from '../users.js'
import { Secrets } from './secrets.js'
import { Visitor } from './visitor.js'

/** Everyone who comes to one site, and what each of them must see. */
export class Audience {
  secrets = new Secrets()
  #users = new WeakMap()
  #strangers = 0
  #app
  #origin
  #seed

  constructor({ app, origin, seed }) {
    this.#app = app
    this.#origin = origin
    this.#seed = seed
  }

  /** Someone with no cookies at all. */
  newcomer(browser, name = `stranger ${++this.#strangers}`) {
    const random = seededRandom(this.#seed, name)
    return new Visitor({ name, origin: this.#origin, random, secrets: this.secrets, browser })
  }

  /** The checks' visitors all use one browser, so that Vary cannot hide a leak by keeping them apart. */
  stranger(name) {
    const visitor = this.newcomer('chrome', name)
    visitor.runAnalytics()
    return visitor
  }

  async signIn(user) {
    const { path, fields } = this.#app.login
    const visitor = this.stranger(user)
    const page = await visitor.submit(await visitor.open(path), fields(user, passwordOf(user)))
    assert.equal(this.#app.userOf(page), user, `${user} could not sign in: ${page.url} gave ${page.status}`)
    this.#users.set(visitor, user)
    return visitor
  }

  /** Opens one of the application's listed pages, and makes sure that it is that page, made for this visitor. */
  async view(visitor, link, options) {
    const page = await visitor.open(link, options)
    const { pages, uncacheablePages, greets = () => true, userOf } = this.#app
    const [path] = link.split('?')
    const expected = pages[path] ?? uncacheablePages[path]
    assert(page.status === 200, `${link} gave ${visitor.name} ${page.status}`)
    assert(page.text.includes(expected), `${link} did not show ${visitor.name} "${expected}"`)
    const [shown, user] = [userOf(page), greets(path) ? this.#users.get(visitor) : undefined]
    assert(shown === user, `${link} showed ${visitor.name} the page of ${shown ?? 'a stranger'}`)
    return page
  }

  /** Opens `link` until the cache answers, so that a check of what follows is a check of the cache. */
  async cached(link) {
    await this.stranger().open(link)
    const page = await this.stranger().open(link)
    assert(page.hit, `${link} is not cached: ${page.headers['cache-status']}`)
    return page
  }
}
