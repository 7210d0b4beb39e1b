import type { Forward } from '../cache/reasons.ts'
import { withoutTagFields } from '../cache/tags.ts'
import type { Body } from '../http/body.ts'
import { formatDate } from '../http/date.ts'
import { Failure } from '../http/failure.ts'
import { Fields } from '../http/fields.ts'
import type { Reply, ReplyObserver, ResponseHead } from '../http/message.ts'
import { headOf } from '../http/selection.ts'
import type { Locator } from '../http/url.ts'
import { type Cause, type Decision, type Outcome, withCacheStatus } from './decision.ts'
import type { ProxyRequest } from './proxy-request.ts'

/** What is known of a request once its response has left, or its client. */
export interface RequestRecord {
  readonly client: string
  /** These three are missing if the request could not be parsed. */
  readonly method: string | undefined
  readonly host: string | undefined
  readonly target: string | undefined
  /** 499 if the client left before there was an answer. */
  readonly status: number
  readonly outcome: Outcome
  readonly reason: Cause
  readonly collapsed: boolean
  readonly milliseconds: number
  /** Body bytes sent. */
  readonly bytes: number
  readonly complete: boolean
  readonly error: Failure | undefined
}

export interface Reporter {
  /** Whether records are wanted of requests that went well. Making them is a good part of what a hit costs. */
  readonly wantsAll: boolean
  report(record: RequestRecord): void
  refreshFailed(request: Locator, failure: Failure): void
  /** `trouble` says why a server has been taken out of service, and is undefined when it is back. */
  healthChanged(server: string, trouble: string | undefined): void
}

const RETRY_AFTER = '5'

/** One request and the way back to its client. Every response leaves through here, and gets its Cache-Status. */
export class Transaction<R extends ProxyRequest | undefined = ProxyRequest> implements ReplyObserver {
  readonly request: R
  readonly reply: Reply
  /** What went wrong, even if a stale response covered for it. */
  error: Failure | undefined
  readonly #peer: string
  readonly #reporter: Reporter
  readonly #began: number
  #decision: Decision | undefined
  #status = 499
  #held: { cancel(): void } | undefined

  constructor(request: R, peer: string, reply: Reply, reporter: Reporter) {
    this.request = request
    this.reply = reply
    this.#peer = peer
    this.#reporter = reporter
    this.#began = reporter.wantsAll ? performance.now() : 0
    reply.observer = this
  }

  /** Names the work that has no purpose once the client has gone, in place of what was named before. */
  hold(work: { cancel(): void } | undefined): void {
    this.#held = work
    if (this.reply.closed) work?.cancel()
  }

  send(head: ResponseHead, parts: readonly Buffer[], decision: Decision): void {
    this.sendReady(withCacheStatus(head, decision), parts, decision)
  }

  /** For a head that has its Cache-Status already. */
  sendReady(head: ResponseHead, parts: readonly Buffer[], decision: Decision): void {
    this.reply.send(this.#decide(head, decision), parts)
  }

  /** Relays the body at the client's pace. `whenLagging` may replace the rest of it, the first time the client lags. */
  async stream(
    head: ResponseHead,
    source: Body,
    decision: Decision,
    whenLagging?: (rest: Body) => Body,
  ): Promise<void> {
    const { reply } = this
    let [body, replace] = [source, whenLagging]
    this.hold(body)
    reply.start(this.#decide(withCacheStatus(head, decision), decision))
    try {
      for (let chunk = await body.read(); chunk; chunk = await body.read()) {
        if (reply.write(chunk)) continue
        if (replace) {
          body = replace(body)
          replace = undefined
          this.hold(body)
        }
        await reply.drained()
      }
      reply.end(body.trailers && withoutTagFields(body.trailers))
    } catch (error) {
      this.fail(error)
    }
  }

  /** Answers with an error page, or breaks the response off if it has begun. */
  fail(error: unknown, forward?: Forward): void {
    const failure = Failure.from(error)
    this.error = failure
    if (this.reply.started) this.reply.abort()
    else
      this.answer(failure.status, `${failure.publicMessage} (${failure.kind})\n`, {
        outcome: 'error',
        forward,
        reason: failure.kind,
      })
  }

  /** Sends a response of Larder's own. */
  answer(status: number, text: string, decision: Decision): void {
    const fields = [
      'Date',
      formatDate(Date.now()),
      'Content-Type',
      'text/plain; charset=utf-8',
      'Cache-Control',
      'no-store',
    ]
    if (status === 503) fields.push('Retry-After', RETRY_AFTER)
    const body = Buffer.from(text)
    this.send(headOf(status, Fields.of(fields), body.length), [body], decision)
  }

  /** For a background refresh that this request set off. */
  reportLater(failure: Failure): void {
    if (this.request) this.#reporter.refreshFailed(this.request, failure)
  }

  replied(complete: boolean, bytes: number): void {
    if (!complete) this.#held?.cancel()
    if (!this.#reporter.wantsAll && !this.error) return
    const { request } = this
    const decision = this.#decision
    this.#reporter.report({
      client: request?.client ?? this.#peer,
      method: request?.method,
      host: request?.host,
      target: request?.incoming.target,
      status: this.#status,
      outcome: this.error && !complete ? 'error' : (decision?.outcome ?? 'abandoned'),
      reason: this.error && !complete ? this.error.kind : reasonOf(decision),
      collapsed: decision?.collapsed === true,
      milliseconds: this.#began && performance.now() - this.#began,
      bytes,
      complete,
      error: this.error,
    })
  }

  #decide(head: ResponseHead, decision: Decision): ResponseHead {
    this.#decision = decision
    this.#status = head.status
    return head
  }
}

function reasonOf(decision: Decision | undefined): Cause {
  return decision ? (decision.reason ?? decision.forward ?? 'fresh') : 'client-left'
}
