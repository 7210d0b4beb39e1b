import { type Cache, type Content, type Entry, type Form, plainOf, SMALL_BODY } from '../../cache/cache.ts'
import type { CacheKey } from '../../cache/policy/key.ts'
import { within } from '../../deadline.ts'
import type { Body } from '../../http/body.ts'
import {
  accepts,
  forbidsTransform,
  IDENTITY,
  isEncoded,
  recodedFields,
  streamCodingOf,
  varyingOn,
} from '../../http/content-coding.ts'
import { headWith, type ResponseHead, statusAllowsBody } from '../../http/message.ts'
import { select } from '../../http/selection.ts'
import { decoded } from '../../transform/compression/streams.ts'
import type { Transaction } from '../transaction.ts'
import { Compressor } from './compressor.ts'
import { Dictionaries, hasRoomForDelta } from './dictionaries.ts'
import { Offer, type View } from './offer.ts'

/** A full response in the form that one client gets. */
export interface Representation {
  readonly head: ResponseHead
  readonly content: Content
  /** Its bytes, if they are in memory. */
  readonly parts?: readonly Buffer[] | undefined
  /** Set if they have to be made from the whole of the content, as it is read. */
  readonly decode?: ((whole: Body) => Body) | undefined
}

/** How long a client waits for the end of a body, because it needs a form that is made from the whole. */
const WAIT_FOR_WHOLE = 1000

/** Chooses the form of a response for each client, and has it made if it is not there. */
export class Negotiation {
  readonly #cache: Cache
  readonly #compressor: Compressor
  readonly #dictionaries: Dictionaries

  constructor(cache: Cache) {
    this.#cache = cache
    this.#compressor = new Compressor(cache)
    this.#dictionaries = new Dictionaries(cache)
  }

  /** For a hit in the memory tier: the best form for the client, if that is in memory too. */
  view(transaction: Transaction, key: CacheKey, entry: Entry, offer: Offer, now: number): View | undefined {
    this.#dictionaries.keep(transaction, entry, offer, now)
    const name = this.#dictionaries.deltaFor(transaction, offer, entry) ?? offer.codingFor(transaction)
    const view = offer.viewOf(entry, name)
    if (view && view.improveAt <= now)
      this.#compressor.improve({ key, entry, counter: transaction.reporter }, name, view, now)
    return view
  }

  /** With `isHot`, the best form is worth making even if the resting one would do. */
  async represent(
    transaction: Transaction,
    key: CacheKey,
    head: ResponseHead,
    content: Content,
    isHot: boolean,
  ): Promise<Representation> {
    if (content.in === 'upstream') return { ...unstored(transaction, head), content }
    if (content.in === 'cache') return this.#stored(transaction, key, head, content.entry, isHot)
    const { spool, coding } = content
    const size = coding && isEncoded(head.fields) ? undefined : head.length
    const offer = new Offer(transaction.request, head, coding, size)
    if (offer.isFixed) return { head, content }
    if (offer.dictionary !== undefined) void content.entry.then((entry) => entry && this.#keep(transaction, entry))
    if (this.#needsWhole(transaction, offer, head, size)) {
      const entry = await within(content.entry, WAIT_FOR_WHOLE, undefined)
      if (entry) return this.#stored(transaction, key, head, entry, false)
      if (spool.error) throw spool.error
    }
    const restingSize = coding && size !== undefined ? undefined : head.length
    const limit = isEncoded(head.fields) ? transaction.request.settings.maxObjectSize : Number.POSITIVE_INFINITY
    return { ...fromRest(transaction, offer, head, { restingSize, size, limit }), content }
  }

  close(): void {
    this.#compressor.close()
  }

  #needsWhole(transaction: Transaction, offer: Offer, head: ResponseHead, size: number | undefined): boolean {
    if (!this.#sendsBody(transaction, head)) return false
    if (this.#dictionaries.deltaFor(transaction, offer, undefined)) return true
    if (offer.suitsAtRest(transaction)) return false
    if (offer.codingFor(transaction) !== IDENTITY) return true
    return size === undefined && transaction.request.fields.has('range')
  }

  async #stored(
    transaction: Transaction,
    key: CacheKey,
    head: ResponseHead,
    entry: Entry,
    isHot: boolean,
  ): Promise<Representation> {
    const content: Content = { in: 'cache', entry }
    const offer = Offer.of(entry, transaction.request)
    if (offer.isFixed) return { head: headWith(head, head.fields, entry.body.size), content, parts: entry.parts }
    this.#keep(transaction, entry)
    const { size } = plainOf(entry)
    const coding = offer.codingFor(transaction)
    const takesRest =
      !entry.forms?.has(coding) && (coding === offer.resting || (!isHot && offer.suitsAtRest(transaction)))
    const delta = this.#dictionaries.deltaFor(transaction, offer, entry)
    const sendsBody = this.#sendsBody(transaction, head)
    const mayMake = sendsBody && entry.parts !== undefined && size <= SMALL_BODY
    for (const name of [...(delta ? [delta] : []), ...(takesRest ? [] : [coding])]) {
      const form = entry.forms?.get(name) ?? (mayMake ? await this.#make(transaction, key, entry, name) : undefined)
      if (!form && (sendsBody || name === delta)) continue
      const fields = offer.fieldsFor(head.fields, name, form !== undefined && form.parts === entry.parts)
      return { head: headWith(head, fields, name === IDENTITY ? size : form?.size), content, parts: form?.parts }
    }
    const rest = fromRest(transaction, offer, head, { restingSize: entry.body.size, size, limit: size })
    return { ...rest, content, parts: rest.decode ? undefined : entry.parts }
  }

  async #make(transaction: Transaction, key: CacheKey, entry: Entry, name: string): Promise<Form | undefined> {
    const isDelta = name.includes('.')
    const dictionary = isDelta ? () => this.#dictionaries.read(transaction, name) : undefined
    const form = await this.#compressor.form({ key, entry, counter: transaction.reporter }, name, dictionary)
    const offer = Offer.of(entry, transaction.request)
    // One request from a crawler or a health check is not worth several times the memory.
    const isWorthKeeping = name === IDENTITY ? offer.wasDecoded : !isDelta || hasRoomForDelta(entry)
    offer.wasDecoded ||= name === IDENTITY
    if (form && isWorthKeeping && !entry.forms?.has(name)) this.#cache.addForm(key, entry, name, form)
    return form
  }

  #keep(transaction: Transaction, entry: Entry): void {
    this.#dictionaries.keep(transaction, entry, Offer.of(entry, transaction.request), this.#cache.now())
  }

  #sendsBody({ request }: Transaction, head: ResponseHead): boolean {
    return (
      select(request.method, request.fields, headWith(head, head.fields, undefined), this.#cache.now()).body !== 'none'
    )
  }
}

/** What can be had of the resting body as it is read: that body, or else the plain one. */
function fromRest(
  transaction: Transaction,
  offer: Offer,
  head: ResponseHead,
  { restingSize, size, limit }: { restingSize: number | undefined; size: number | undefined; limit: number },
): Omit<Representation, 'content'> {
  const { resting, codings } = offer
  const acceptEncoding = transaction.request.fields.get('accept-encoding')
  const wantsPlain = offer.codingFor(transaction) === IDENTITY
  if (resting === IDENTITY || (!wantsPlain && codings.includes(resting) && accepts(acceptEncoding, resting)))
    return { head: headWith(head, offer.fieldsFor(head.fields, resting, true), restingSize) }
  return {
    head: headWith(head, offer.fieldsFor(head.fields, IDENTITY, false), size),
    decode: (whole) => decoded(whole, resting, limit),
  }
}

/** A response that is not stored is never compressed. It is decoded if the upstream has used a coding unasked. */
export function unstored({ request, parent }: Transaction, head: ResponseHead): Omit<Representation, 'content'> {
  const { status, fields } = head
  const coding = request.narrowsEncodings || request.route.settings.esi ? streamCodingOf(fields) : undefined
  if (!coding || !statusAllowsBody(status) || forbidsTransform(fields)) return { head }
  if (!parent && accepts(request.fields.get('accept-encoding'), coding)) return { head }
  return {
    head: headWith(head, varyingOn(recodedFields(fields, IDENTITY), ['Accept-Encoding']), undefined),
    decode: (whole) => decoded(whole, coding, request.settings.maxObjectSize),
  }
}
