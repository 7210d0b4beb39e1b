import { type Body, type Span, sliceBody } from '../http/body.ts'
import { Failure } from '../http/failure.ts'
import type { FetchedResponse } from '../http/fetch.ts'
import { tokens } from '../http/fields.ts'
import type { ResponseHead } from '../http/message.ts'
import { LeftBehind, prefixHash } from './left-behind.ts'

const IDENTIFYING_FIELDS = ['etag', 'last-modified', 'content-type', 'content-encoding']

/**
 * A spool's reader that carries on from a fetch of its own if it is left behind. It sends nothing of that fetch before
 * all the bytes up to where it stood have proved to be the same.
 */
export class ResumingBody implements Body {
  readonly #head: ResponseHead
  readonly #end: number
  readonly #refetch: () => Promise<FetchedResponse>
  #body: Body
  #cancelled = false

  /** `head` is that of the full response, which `refetch` must bring once more. */
  constructor(reader: Body, head: ResponseHead, span: Span | undefined, refetch: () => Promise<FetchedResponse>) {
    this.#body = reader
    this.#head = head
    this.#end = span?.end ?? Number.POSITIVE_INFINITY
    this.#refetch = refetch
  }

  async read(): Promise<Buffer | undefined> {
    try {
      return await this.#body.read()
    } catch (error) {
      if (!(error instanceof LeftBehind) || this.#cancelled) throw error
      await this.#resume(error)
      return this.#body.read()
    }
  }

  cancel(): void {
    this.#cancelled = true
    this.#body.cancel()
  }

  async #resume(place: LeftBehind): Promise<void> {
    const response = await this.#refetch()
    this.#body = response.body
    const rest = !this.#cancelled && standsFor(response, this.#head) && (await afterPrefix(response.body, place))
    if (!rest) {
      response.body.cancel()
      throw new Failure('body-lost', `${place.message}, and its own fetch brought another response`)
    }
    this.#body = sliceBody(rest, { start: 0, end: this.#end - place.offset })
  }
}

/** Whether the head that the client already has is true of the new response too. */
function standsFor(next: ResponseHead, sent: ResponseHead): boolean {
  return (
    next.status === sent.status &&
    (sent.length === undefined || next.length === sent.length) &&
    IDENTIFYING_FIELDS.every((name) => next.fields.get(name) === sent.fields.get(name)) &&
    (!isPersonal(next) || isPersonal(sent))
  )
}

function isPersonal({ fields }: ResponseHead): boolean {
  return tokens(fields.get('cache-control')).some((name) => name === 'private' || name === 'no-store')
}

/** The body from the offset on, or undefined if what comes before it has another digest. */
async function afterPrefix(body: Body, { offset, digest }: LeftBehind): Promise<Body | undefined> {
  const hash = prefixHash()
  const surplus: Buffer[] = []
  for (let missing = offset; missing > 0; ) {
    const chunk = await body.read()
    if (!chunk) return undefined
    hash.update(chunk.subarray(0, missing))
    if (chunk.length > missing) surplus.push(chunk.subarray(missing))
    missing -= chunk.length
  }
  if (!hash.digest().equals(digest)) return undefined
  return { read: async () => surplus.pop() ?? body.read(), cancel: () => body.cancel() }
}
