import type { UpstreamSettings } from '../config/settings.ts'
import { Failure } from '../http/failure.ts'
import type { Fetch, FetchedResponse } from '../http/fetch.ts'
import { isIdempotent } from '../http/message.ts'
import { Attempt, type AttemptListener } from './attempt.ts'
import type { Progress } from './errors.ts'
import type { OutgoingRequest } from './request.ts'
import { UpstreamServer } from './upstream-server.ts'

/** A backend. */
export class Upstream {
  readonly #server: UpstreamServer
  readonly #now: () => number

  constructor(settings: UpstreamSettings, now: () => number) {
    this.#server = new UpstreamServer(settings.servers[0] as URL, settings)
    this.#now = now
  }

  fetch(request: OutgoingRequest): Fetch {
    return new Call(this.#server, request, this.#now)
  }

  close(): Promise<void> {
    return this.#server.close()
  }
}

/** One request, through as many attempts as are safe. undici retries nothing itself. */
class Call implements Fetch, AttemptListener {
  readonly response: Promise<FetchedResponse>
  answered!: (response: FetchedResponse) => void
  #reject!: (failure: Failure) => void
  readonly #server: UpstreamServer
  readonly #request: OutgoingRequest
  readonly #now: () => number
  #attempt: Attempt | undefined
  #retried = false

  constructor(server: UpstreamServer, request: OutgoingRequest, now: () => number) {
    this.response = new Promise((resolve, reject) => {
      this.answered = resolve
      this.#reject = reject
    })
    this.#server = server
    this.#request = request
    this.#now = now
    this.#try()
  }

  failed(failure: Failure, progress: Progress): void {
    const { method, payload } = this.#request
    // RFC 9110 §9.2.2. A timeout is not retried: the upstream is still working on the first copy.
    const lostConnection = progress === 'sent' && failure.kind === 'upstream-closed'
    if (!lostConnection || this.#retried || !isIdempotent(method) || payload?.replayable === false)
      this.#reject(failure)
    else {
      this.#retried = true
      this.#try()
    }
  }

  cancel(): void {
    this.#attempt?.cancel()
    this.#reject(new Failure('upstream-closed', 'the request was cancelled'))
  }

  #try(): void {
    this.#attempt = new Attempt(this.#server, this.#request, this, this.#now)
    this.#server.dispatch(this.#request, this.#attempt)
  }
}
