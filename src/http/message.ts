import type { OutgoingHttpHeaders } from 'node:http2'
import type { Body } from './body.ts'
import { type Fields, tokens } from './fields.ts'
import { connectionOptions } from './hop-by-hop.ts'

export type Scheme = 'http' | 'https'

/** A socket or an HTTP/2 session. */
export interface ClientConnection {
  readonly destroyed: boolean
  once(event: 'close', listener: () => void): unknown
  off(event: 'close', listener: () => void): unknown
}

/** A request as a listener received it: well-formed, and otherwise untouched. */
export interface IncomingRequest {
  readonly method: string
  /** Path and query, or `*`. */
  readonly target: string
  readonly version: '1.0' | '1.1' | '2'
  readonly scheme: Scheme
  /** Canonical host and port. */
  readonly host: string
  readonly fields: Fields
  /** The address at the other end of the connection. */
  readonly peer: string
  /** What it came on. Larder's own requests have none. */
  readonly connection?: ClientConnection | undefined
  readonly body: Body | undefined
  /** Undefined when the sender did not announce it. */
  readonly length: number | undefined
}

export interface ResponseHead {
  readonly status: number
  readonly statusText: string
  /** Never holds Content-Length or Transfer-Encoding: each hop frames the body itself. */
  readonly fields: Fields
  /** The body's size, if known. In answer to HEAD, the size that GET would bring. */
  readonly length: number | undefined
  /** Where the server keeps its forms for HTTP/1.1 and HTTP/2, for when the same head is sent again. */
  wire?: string | undefined
  http2?: OutgoingHttpHeaders | undefined
}

export function withFields(head: ResponseHead, fields: Fields): ResponseHead {
  return headWith(head, fields, head.length)
}

export function headWith(
  { status, statusText }: Pick<ResponseHead, 'status' | 'statusText'>,
  fields: Fields,
  length: number | undefined,
): ResponseHead {
  return { status, statusText, fields, length, wire: undefined, http2: undefined }
}

/** The way back to one client for one request. Once it has `closed`, every call is ignored. */
export interface Reply {
  readonly closed: boolean
  /** Whether the final head has been given. */
  readonly started: boolean
  observer: ReplyObserver | undefined
  /** Once a 101 has been started: what the client sends from then on. */
  readonly tunnelled: Body | undefined
  /** Sends an interim (1xx) response. */
  inform(head: ResponseHead): void
  /** Sends a whole response. The buffers must never change. */
  send(head: ResponseHead, body: readonly Buffer[]): void
  start(head: ResponseHead): void
  /** Returns false when the client lags; wait for `drained` before writing more. */
  write(chunk: Buffer): boolean
  drained(): Promise<void>
  end(trailers?: Fields): void
  /** Breaks the response off in a way that the client can see. */
  abort(): void
}

export interface ReplyObserver {
  /** Called once: when the last byte has left, or with `complete` false when it never will. */
  replied(complete: boolean, bodyBytes: number): void
}

export function statusAllowsBody(status: number): boolean {
  return status >= 200 && status !== 204 && status !== 304
}

export function isEventStream(mediaType: string | undefined): boolean {
  return mediaType !== undefined && /^text\/event-stream\b/i.test(mediaType)
}

/** Whether the response is a tunnel or an event stream, which does not end of itself. */
export function isEndless({ status, fields, length }: ResponseHead): boolean {
  return status === 101 || (length === undefined && isEventStream(fields.get('content-type')))
}

/** No other upgrade is passed on: one to h2c would take the client past every route and limit. */
export function asksForWebSocket({ method, version, fields, body }: IncomingRequest): boolean {
  const wanted = fields.get('upgrade')
  if (wanted === undefined || method !== 'GET' || version !== '1.1' || body) return false
  return tokens(wanted).includes('websocket') && connectionOptions(fields).includes('upgrade')
}

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY'])

export function isSafe(method: string): boolean {
  return SAFE_METHODS.has(method)
}

export function isIdempotent(method: string): boolean {
  return isSafe(method) || method === 'PUT' || method === 'DELETE'
}
