import { request as httpRequest } from 'node:http'
import { request as httpsRequest } from 'node:https'

/** A response whose body is read on demand. */
export class Download {
  #chunks

  constructor(status, headers, stream) {
    Object.assign(this, { status, headers, stream, cache: headers['cache-status'] })
    this.#chunks = stream[Symbol.asyncIterator]()
  }

  /** The next piece of the body, as text. */
  async next() {
    return (await this.#chunks.next()).value?.toString()
  }

  /** The rest of the body. `complete` is false if the transfer broke. */
  async finish() {
    const chunks = []
    let complete = true
    try {
      for (let item = await this.#chunks.next(); !item.done; item = await this.#chunks.next()) chunks.push(item.value)
    } catch {
      complete = false
    }
    const bytes = Buffer.concat(chunks)
    const { status, headers, cache, stream } = this
    const { rawHeaders, statusMessage, trailers } = stream
    // Decoding megabytes of binary would take longer than the rest of the test.
    let text
    return {
      status,
      statusMessage,
      headers,
      rawHeaders,
      trailers,
      cache,
      bytes,
      complete,
      get body() {
        text ??= bytes.toString()
        return text
      },
    }
  }
}

/** Requests to one proxy, each on a connection of its own. */
export class Client {
  unsent = []

  /** `afterEach` is awaited after each whole response. */
  constructor(url, afterEach = () => {}) {
    this.afterEach = afterEach
    this.url = url
    this.host = new URL(url).host
    this.port = Number(new URL(url).port)
    this.place = url.startsWith('unix:')
      ? { socketPath: url.slice(5) }
      : { host: url.includes('[') ? '::1' : '127.0.0.1', port: this.port }
  }

  /** Resolves with the Download once the head is there. `leave` hangs up. */
  open(path, { method = 'GET', headers = {}, body, onInterim = () => {} } = {}) {
    const outgoing = (this.url.startsWith('https') ? httpsRequest : httpRequest)({
      ...this.place,
      rejectUnauthorized: false,
      path,
      method,
      headers,
      agent: false,
      maxHeaderSize: 256 * 1024,
    })
    this.unsent.push(new Promise((resolve) => outgoing.on('finish', resolve).on('close', resolve)))
    const download = new Promise((resolve, reject) => {
      outgoing.on('response', (response) => resolve(new Download(response.statusCode, response.headers, response)))
      outgoing.on('information', onInterim).on('error', reject).end(body)
    })
    const leave = () => {
      download.catch(() => {})
      outgoing.socket.resetAndDestroy()
    }
    return Object.assign(download, { leave })
  }

  async send(method, path, options = {}) {
    const response = await (await this.open(path, { ...options, method })).finish()
    await this.afterEach()
    return response
  }

  get(path, headers = {}) {
    return this.send('GET', path, { headers })
  }

  /** `count` requests at once. */
  crowd(count, path, headersFor = (_) => ({})) {
    return Promise.all(Array.from({ length: count }, (_, index) => this.get(path, headersFor(index))))
  }

  /** Resolves once the proxy has taken in every request made so far: two later ones have gone all the way through. */
  async arrived() {
    await Promise.all(this.unsent.splice(0))
    for (let i = 0; i < 2; i++) await this.get(`/barrier/${Math.random()}`)
  }
}
