import { nameFault } from '../config/headers.ts'
import type { UpstreamResponse } from '../config/settings.ts'
import type { FetchedResponse } from '../http/fetch.ts'
import type { Fields } from '../http/fields.ts'
import { trimmed } from '../http/text.ts'
import type { ProxyRequest } from './proxy-request.ts'

/** The response as the route's `onUpstreamResponse` leaves it. If that throws, so does this, and the body is let go. */
export function revised(request: ProxyRequest, response: FetchedResponse): FetchedResponse {
  const hook = request.route.settings.onUpstreamResponse
  if (!hook) return response
  const headers = new EditableFields(response.fields)
  try {
    // Frozen, so that a hook which tries to change the status hears that it cannot.
    const result: unknown = hook(Object.freeze({ status: response.status, headers }), request.info())
    refusePromise(result, 'onUpstreamResponse')
  } catch (error) {
    response.body.cancel()
    response.tunnel?.destroy()
    throw error
  }
  return { ...response, fields: headers.fields }
}

/** A function from the configuration has to decide at once. */
export function refusePromise(result: unknown, what: string): void {
  if (!(result instanceof Promise)) return
  result.catch(() => {})
  throw new TypeError(`${what} must not return a promise`)
}

type HookHeaders = UpstreamResponse['headers']

/** Not the web's `Headers`, which would sort the fields, join their repeats and lose their case. */
class EditableFields implements HookHeaders {
  #fields: Fields

  constructor(fields: Fields) {
    this.#fields = fields
  }

  get fields(): Fields {
    return this.#fields
  }

  get(name: string): string | null {
    return this.#fields.get(name.toLowerCase()) ?? null
  }

  getSetCookie(): string[] {
    return this.#fields.all('set-cookie')
  }

  has(name: string): boolean {
    return this.#fields.has(name.toLowerCase())
  }

  set(name: string, value: string): void {
    const text = checked(name, value)
    this.delete(name)
    this.#fields = this.#fields.with(name, text)
  }

  append(name: string, value: string): void {
    this.#fields = this.#fields.with(name, checked(name, value))
  }

  delete(name: string): void {
    this.#fields = this.#fields.change(name.toLowerCase(), () => undefined)
  }
}

function checked(name: string, value: unknown): string {
  const text = String(value)
  const fault = /^[\t\x20-\x7e\x80-\xff]*$/.test(text)
    ? nameFault(name)
    : `the value for ${JSON.stringify(name)} holds CR, LF or another character that a header cannot`
  if (fault) throw new TypeError(`onUpstreamResponse: ${fault}`)
  return trimmed(text)
}
