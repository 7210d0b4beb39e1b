import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http'
import type { AdminSettings } from '../config/settings.ts'
import { decodeText } from '../config/text-file.ts'
import { splitTarget } from '../http/url.ts'
import { bind } from '../server/bind.ts'
import { checkAccess } from './access.ts'
import { ApiError } from './api-error.ts'
import { type ApiResponse, type ApiRoute, apiRoutes, type Controls } from './routes.ts'

const MAX_BODY_SIZE = 8 * 1024 * 1024

/** The admin listener. It is off the hit path, so it uses node:http. */
export class AdminServer {
  /** A reload may change the token. */
  settings: AdminSettings
  readonly #routes: ReadonlyMap<string, ApiRoute>
  readonly #server: Server
  readonly #answering = new Set<Promise<void>>()

  constructor(settings: AdminSettings, controls: Controls, onError: (error: Error) => void) {
    this.settings = settings
    this.#routes = apiRoutes(controls)
    this.#server = createServer({ requestTimeout: 30_000, headersTimeout: 15_000 }, (request, response) => {
      const answering = this.#answer(request, response)
        .catch((error: Error): ApiResponse => {
          if (error instanceof ApiError)
            return { status: error.status, body: { error: error.message, field: error.field } }
          onError(error)
          return { status: 500, body: { error: 'internal error' } }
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
    const cutOff = setTimeout(() => this.#server.closeAllConnections(), grace)
    await Promise.all(this.#answering)
    clearTimeout(cutOff)
    this.#server.closeAllConnections()
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<ApiResponse> {
    const [path] = splitTarget(request.url ?? '')
    const route = this.#routes.get(path)
    checkAccess(request.headers, this.settings.token, route?.open === true)
    if (!route) throw new ApiError(404, `no such route; there are ${[...this.#routes.keys()].join(', ')}`)
    if (route.method !== (request.method === 'HEAD' ? 'GET' : request.method)) {
      response.setHeader('Allow', route.method)
      throw new ApiError(405, `expected ${route.method}`)
    }
    return route.answer({ json: () => readJson(request) })
  }
}

function send(response: ServerResponse, { status, body }: ApiResponse): void {
  if (status === 401) response.setHeader('WWW-Authenticate', 'Bearer')
  response.writeHead(status, {
    'Content-Type': 'application/json',
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
  })
  response.end(`${JSON.stringify(body)}\n`)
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
