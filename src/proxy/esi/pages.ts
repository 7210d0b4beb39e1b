import { type Content, type Entry, plainOf } from '../../cache/cache.ts'
import { ttlOf } from '../../cache/policy/freshness.ts'
import { withoutTagFields } from '../../cache/policy/tags.ts'
import type { Body } from '../../http/body.ts'
import { isEncoded } from '../../http/content-coding.ts'
import { Failure } from '../../http/failure.ts'
import { type ResponseHead, withFields } from '../../http/message.ts'
import { decoded } from '../../transform/compression/streams.ts'
import { type Document, documentOf } from '../../transform/esi/document.ts'
import { hasMarkup } from '../../transform/esi/parse.ts'
import { plainBytes, type Reading, readWithin } from '../../transform/esi/reading.ts'
import type { Decision } from '../decision.ts'
import { fetchPlainGet } from '../forward.ts'
import type { Transaction } from '../transaction.ts'
import type { Workshop } from './assembly.ts'
import { Documents } from './documents.ts'
import { failPage, sendPage } from './page.ts'
import { fetchedPart, isStored, storedPart } from './part.ts'
import { isTemplate, LARGEST_TEMPLATE, storedTraits, type Traits, traitsOf } from './templates.ts'

/** Statuses that answer the client's conditions or range, which were meant for the page and not for its template. */
const NOT_WHOLE = new Set([206, 304, 416])

/** A response that may be a template. */
interface Candidate {
  readonly head: ResponseHead
  readonly traits: Traits
  readonly body: Body
  /** That of its entry, if it has one. */
  readonly digest?: string | undefined
}

/** Takes templates out of the way of other responses, and answers with their pages. */
export class Pages {
  readonly #workshop: Workshop

  constructor(flow: Omit<Workshop, 'documents'>) {
    this.#workshop = { ...flow, documents: new Documents(flow.cache) }
  }

  /** Whether the response may be a template. That of a fragment is left to the page that includes it. */
  claims({ request, parent }: Transaction, response: ResponseHead | Entry): boolean {
    const { esi } = request.route.settings
    if (esi === false || parent) return false
    return isTemplate(isStored(response) ? storedTraits(response) : traitsOf(response), esi)
  }

  /** Takes over the request if the fresh entry's template is at hand. */
  hit(transaction: Transaction, entry: Entry, now: number): boolean {
    const document = this.#peek(entry)
    if (!document) return false
    const decision: Decision = { outcome: 'hit', ttl: ttlOf(entry.lifetime, now), saved: entry.cost }
    sendPage(this.#workshop, transaction, storedPart(transaction.request, entry, undefined), document, decision)
    return true
  }

  /**
   * Resolves with true once it has taken over the request, and with false if `open` finds no body. If the response proves
   * to be no template, resolves with the content to send.
   */
  async deliver(
    transaction: Transaction,
    head: ResponseHead,
    content: Content,
    decision: Decision,
    open: (content: Exclude<Content, { in: 'upstream' }>) => Body | undefined | Promise<Body | undefined>,
  ): Promise<Content | boolean> {
    const entry = content.in === 'cache' ? content.entry : undefined
    const known = entry && this.#peek(entry)
    if (known) {
      sendPage(
        this.#workshop,
        transaction,
        fetchedPart(transaction.request, head, decision, undefined),
        known,
        decision,
      )
      return true
    }
    const body = content.in === 'upstream' ? content.body : await open(content)
    if (!body) return false
    const traits = entry ? storedTraits(entry) : traitsOf(head, content.in === 'spool' ? content.coding : undefined)
    const read = await this.#take(transaction, { head, traits, body, digest: entry && plainOf(entry).digest }, decision)
    if (!read) return true
    // A spool may take no new reader by now. Unless there is an entry, this reader has to do.
    const stored = content.in === 'spool' && read.isWhole ? await content.entry : entry
    if (stored) {
      body.cancel()
      return { in: 'cache', entry: stored }
    }
    const rest = continued(read.bytes, body)
    const added = content.in === 'spool' && !isEncoded(head.fields) ? content.coding : undefined
    return { in: 'upstream', body: added ? decoded(rest, added, Number.POSITIVE_INFINITY) : rest }
  }

  /** For the answer to a request that went to the upstream as it was. `otherwise` gets a response that is no template. */
  async relay(
    transaction: Transaction,
    first: { head: ResponseHead; body: Body },
    decision: Decision,
    otherwise: (head: ResponseHead, body: Body) => void,
  ): Promise<void> {
    const { method } = transaction.request
    const isPart = method === 'HEAD' || (method === 'GET' && NOT_WHOLE.has(first.head.status))
    try {
      if (isPart) first.body.cancel()
      const { head, body } = isPart ? await fetchWhole(transaction) : first
      if (!this.claims(transaction, head)) return otherwise(head, body)
      const read = await this.#take(transaction, { head, traits: traitsOf(head), body }, decision)
      if (read) otherwise(head, continued(read.bytes, body))
    } catch (error) {
      failPage(transaction, error, decision)
    }
  }

  #peek(entry: Entry): Document | undefined {
    return storedTraits(entry).kind === 'html' ? undefined : this.#workshop.documents.peek(entry, true)
  }

  /** Answers with the page or its failure. For HTML that has not asked and shows no tags, resolves with what it has read. */
  async #take(transaction: Transaction, candidate: Candidate, decision: Decision): Promise<Reading | undefined> {
    const { head, traits, body, digest } = candidate
    transaction.hold(body)
    try {
      const read = await readWithin(body, { left: LARGEST_TEMPLATE })
      const decoding = plainBytes(read, traits.coding, { left: LARGEST_TEMPLATE })
      // Another request may have searched the same entry in the meantime.
      if (traits.kind !== 'asked') {
        traits.kind = (await decoding.then(hasMarkup, () => false)) ? 'tagged' : 'other'
        if (traits.kind === 'other') return read
      }
      const plain = await decoding
      if (NOT_WHOLE.has(head.status)) throw new Failure('esi-malformed', `a ${head.status} has no whole template`)
      const part = fetchedPart(transaction.request, head, decision, undefined)
      const isKept = digest !== undefined || part.audience !== 'personal'
      const document = isKept ? this.#workshop.documents.keep(plain, true, digest) : documentOf([plain], true)
      sendPage(this.#workshop, transaction, part, document, decision)
    } catch (error) {
      body.cancel()
      failPage(transaction, error, decision)
    }
    return undefined
  }
}

async function fetchWhole(transaction: Transaction): Promise<{ head: ResponseHead; body: Body }> {
  const fetch = fetchPlainGet(transaction.request, [], undefined)
  transaction.hold({ cancel: () => void fetch.withdraw() })
  const response = await fetch.response
  return { head: withFields(response, withoutTagFields(response.fields)), body: response.body }
}

/** The bytes that have been read, and then the rest. */
function continued(start: Buffer, rest: Body): Body {
  const unread = start.length > 0 ? [start] : []
  return {
    read: async () => unread.pop() ?? rest.read(),
    cancel: () => rest.cancel(),
    get trailers() {
      return rest.trailers
    },
  }
}
