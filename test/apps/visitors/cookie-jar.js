const isUnder = (pathname, path) => pathname === path || pathname.startsWith(path.endsWith('/') ? path : `${path}/`)

/** One browser's cookies for one site. */
export class CookieJar {
  #cookies = new Map()

  /** Takes a Set-Cookie line, and returns the cookie's value. */
  store(line) {
    const [, name, value] = /^([^=]+)=([^;]*)/.exec(line)
    const attribute = (key) => new RegExp(`;\\s*${key}=([^;]*)`, 'i').exec(line)?.[1]
    const path = attribute('path') ?? '/'
    const lifetime = attribute('max-age') ?? Date.parse(attribute('expires')) - Date.now()
    if (lifetime <= 0) this.#cookies.delete(`${name} ${path}`)
    else this.#cookies.set(`${name} ${path}`, { name, value, path })
    return value
  }

  fieldFor(pathname) {
    const sent = [...this.#cookies.values()].filter(({ path }) => isUnder(pathname, path))
    return sent.map(({ name, value }) => `${name}=${value}`).join('; ')
  }
}
