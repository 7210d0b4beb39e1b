import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { AdminSettings } from '../config/settings.ts'
import { decodeText } from '../config/text-file.ts'
import { within } from '../deadline.ts'
import { createServer } from '../http/node-http.ts'
import { splitTarget } from '../http/url.ts'
import { bind } from '../server/bind.ts'
import { checkAccess } from './access.ts'
import { ApiError } from './api-error.ts'
import { type ApiResponse, type Controls, ROUTES } from './routes.ts'

const MAX_BODY_SIZE = 8 * 1024 * 1024

const ON_EVERY_RESPONSE = {
  'Cache-Control': 'no-store',
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'no-referrer',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Content-Security-Policy': [
    "default-src 'none'",
    ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
    ...['base-uri', 'form-action', 'frame-ancestors'].map((directive) => `${directive} 'none'`),
    "require-trusted-types-for 'script'",
  ].join('; '),
}

const PATTERNS = ROUTES.map(({ path }) => new RegExp(`^${path.replace(/:\w+/, '([^/]+)')}$`))

/** The admin listener. It is off the hit path, so it uses node:http. */
export class AdminServer {
  /** A reload may change the token. */
  settings: AdminSettings
  readonly #controls: Controls
  readonly #server: Server
  readonly #answering = new Set<Promise<void>>()

  constructor(settings: AdminSettings, controls: Controls, onError: (error: Error) => void) {
    this.settings = settings
    this.#controls = controls
    this.#server = createServer({ requestTimeout: 30_000, headersTimeout: 15_000 }, (request, response) => {
      const answering = this.#answer(request, response)
        .catch((error: Error): ApiResponse => {
          if (error instanceof ApiError)
            return { status: error.status, json: { error: error.message, field: error.field } }
          onError(error)
          return { status: 500, json: { error: 'internal error' } }
        })
        .then((answer) => send(response, answer))
        .finally(() => this.#answering.delete(answering))
      this.#answering.add(answering)
    })
    this.#server.maxConnections = 1000
  }

  /** Resolves with the URL that it listens on. */
  listen(): Promise<string> {
    return bind(this.#server, { address: this.settings.listen }, 'admin.listen')
  }

  /** Gives the requests in flight this long to finish. */
  async close(grace: number): Promise<void> {
    this.#server.close()
    await within(Promise.all(this.#answering), grace, undefined)
    this.#server.closeAllConnections()
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<ApiResponse> {
    const [path, search] = splitTarget(request.url ?? '')
    const index = PATTERNS.findIndex((pattern) => pattern.test(path))
    const route = ROUTES[index]
    checkAccess(request.headers, this.settings.token, route?.open === true)
    if (!route) throw new ApiError(404, `no such route; there are ${ROUTES.map((known) => known.path).join(', ')}`)
    if (route.method !== (request.method === 'HEAD' ? 'GET' : request.method)) {
      response.setHeader('Allow', route.method)
      throw new ApiError(405, `expected ${route.method}`)
    }
    const name = PATTERNS[index]?.exec(path)?.[1] ?? ''
    return route.answer({ name, query: new URLSearchParams(search), json: () => readJson(request) }, this.#controls)
  }
}

function send(response: ServerResponse, answer: ApiResponse): void {
  const { status = 200, headers } = answer
  const { type, content } =
    'json' in answer ? { type: 'application/json', content: `${JSON.stringify(answer.json)}\n` } : answer
  if (status === 401) response.setHeader('WWW-Authenticate', 'Bearer')
  if (status === 429) response.setHeader('Retry-After', '1')
  const framing = { 'Content-Type': type, 'Content-Length': Buffer.byteLength(content) }
  response.writeHead(status, { ...ON_EVERY_RESPONSE, ...framing, ...headers }).end(content)
}

async function readJson(request: IncomingMessage): Promise<unknown> {
  const chunks: Buffer[] = []
  let size = 0
  try {
    // An oversized body is read to its end too, so that its sender gets to read the refusal.
    for await (const chunk of request as AsyncIterable<Buffer>) {
      size += chunk.length
      if (size <= MAX_BODY_SIZE) chunks.push(chunk)
    }
    if (size <= MAX_BODY_SIZE) return JSON.parse(decodeText(Buffer.concat(chunks)))
  } catch (error) {
    throw new ApiError(400, `body: expected JSON (${(error as Error).message})`, 'body')
  }
  throw new ApiError(413, `body: expected at most ${MAX_BODY_SIZE} bytes`, 'body')
}
