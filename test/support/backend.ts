import { once } from 'node:events'
import { createServer } from 'node:http'

/** A promise with its resolver attached. */
export function signal() {
  let fire
  const promise = new Promise((resolve) => {
    fire = resolve
  })
  return Object.assign(promise, { fire })
}

/**
 * A scripted backend. A response is `{ status, headers, body, maxAge, chunked }`, or a function of the request and its
 * number for that path. Unless it says otherwise it is a 200 with `max-age=60`; `maxAge: null` leaves that out.
 */
export class Backend {
  requests = []
  connections = 0
  #handlers = new Map()
  #once = new Map()
  #awaited = []

  constructor(clock, server = createServer({ maxHeaderSize: 128 * 1024 })) {
    this.clock = clock
    this.server = server
    server.keepAliveTimeout = 60_000
    server
      .on('connection', () => this.connections++)
      .on('request', (request, response) => this.#take(request, response))
  }

  async listen(port = 0, address = '127.0.0.1') {
    await once(this.server.listen(port, address), 'listening')
    this.port = this.server.address().port
    this.host = `${address}:${this.port}`
    this.url = `http://${this.host}`
    return this
  }

  async close() {
    const closed = new Promise((resolve) => this.server.close(resolve))
    this.server.closeAllConnections()
    await closed
  }

  serve(path, spec = {}) {
    this.handle(path, async (request, response) => {
      this.respond(response, typeof spec === 'function' ? await spec(request, this.count(request.path)) : spec)
    })
  }

  handle(path, handler) {
    this.#handlers.set(path, handler)
  }

  /** Answers with these very bytes, and closes. */
  raw(path, text) {
    this.handle(path, (_, response) => response.socket.end(text, 'latin1'))
  }

  /** The next request for the path waits for `release`. */
  hold(path, spec = {}) {
    const received = this.#next(path)
    return { received, release: async () => this.respond(await received, spec), response: received }
  }

  /** The next request for the path gets its head and `spec.body` at once. The test writes the rest. */
  async stream(path, spec = {}) {
    const response = await this.#next(path)
    this.#writeHead(response, spec)
    if (spec.body) response.write(spec.body)
    else response.flushHeaders()
    return response
  }

  respond(response, spec) {
    const { body = 'hello', status = 200, chunked } = spec
    const bodiless = status === 204 || status === 304
    this.#writeHead(response, chunked || bodiless ? spec : { length: Buffer.byteLength(body), ...spec })
    response.end(bodiless ? undefined : Buffer.from(body))
  }

  seen(path) {
    return this.requests.filter((request) => request.path === path)
  }

  count(path) {
    return this.seen(path).length
  }

  last(path) {
    return this.seen(path).at(-1)
  }

  /** Resolves once the path has had this many requests. */
  async reached(path, count) {
    while (this.count(path) < count) await new Promise((resolve) => this.#awaited.push(resolve))
  }

  #next(path) {
    return new Promise((resolve) =>
      this.#once.set(path, [...(this.#once.get(path) ?? []), (_, response) => resolve(response)]),
    )
  }

  #writeHead(response, { status = 200, headers = {}, maxAge = 60, length }) {
    const fields = Object.entries(headers).flatMap(([name, value]) =>
      [value].flat().flatMap((line) => [name, String(line)]),
    )
    const has = (name) => Object.keys(headers).some((other) => other.toLowerCase() === name)
    if (maxAge !== null && !has('cache-control')) fields.push('Cache-Control', `max-age=${maxAge}`)
    if (!has('date')) fields.push('Date', new Date(this.clock.now()).toUTCString())
    if (length !== undefined && !has('content-length')) fields.push('Content-Length', String(length))
    response.writeHead(status, fields)
  }

  async #take(incoming, response) {
    const { method, url, headers, rawHeaders } = incoming
    const chunks = []
    try {
      for await (const chunk of incoming) chunks.push(chunk)
    } catch {
      return
    }
    const bytes = Buffer.concat(chunks)
    const path = url.split('?')[0]
    const request = {
      method,
      url,
      path,
      headers,
      rawHeaders,
      bytes,
      get body() {
        return bytes.toString()
      },
      socket: response.socket,
    }
    this.requests.push(request)
    const handler = this.#once.get(path)?.shift() ?? this.#handlers.get(path) ?? this.#handlers.get('*')
    if (handler) handler(request, response)
    else this.respond(response, { status: 404, maxAge: null })
    for (const wake of this.#awaited.splice(0)) wake()
  }
}
