import type { Body, Span } from '../http/body.ts'
import type { SpoolSpace } from '../spool/spool-space.ts'
import { Fills } from './fill/collapsing.ts'
import type { FillContext } from './fill/fill.ts'
import { Handover, type HandoverOptions } from './fill/handover.ts'
import { HitForPass, type Unshared } from './fill/hit-for-pass.ts'
import type { Attempt } from './fill/order.ts'
import { UnreadBodies } from './fill/slow-body.ts'
import type { CacheKey } from './policy/key.ts'
import type { Target, Url } from './policy/names.ts'
import type { BypassReason, Forward } from './policy/reasons.ts'
import type { CacheRequest } from './policy/request.ts'
import { demandsReload, freshness, isPrivate } from './policy/reuse.ts'
import type { Labels } from './policy/tags.ts'
import { mismatches } from './policy/vary.ts'
import { mostValuable, type Named } from './purge/most-valuable.ts'
import type { Purges } from './purge/purger.ts'
import { type Found, Responses, type ResponsesOptions } from './purge/responses.ts'
import { SearchKeys } from './purge/search-keys.ts'
import { type Entry, type Form, shorten } from './storage/entry.ts'
import type { FormStore } from './storage/forms.ts'
import type { Rescue } from './storage/large-body.ts'
import { newToken } from './storage/token.ts'

export type { Fill } from './fill/fill.ts'
export type { Unshared } from './fill/hit-for-pass.ts'
export type { Attempt, Content, FillOrder, FillResult, Recoded } from './fill/order.ts'
export type { Named } from './purge/most-valuable.ts'
export { SMALL_BODY } from './storage/bodies.ts'
export type { Entry, Form, HitHead } from './storage/entry.ts'
export { formOf, plainOf, type StoredDictionary } from './storage/forms.ts'

/** A request has to go to the upstream, and may share that trip. */
export interface Miss {
  readonly kind: 'miss'
  readonly forward: Forward
  /** The attempt, with what the lookup has learnt. */
  readonly attempt: Attempt
  /** The stored response that is to be validated, and may cover for a failure. */
  readonly stale: Entry | undefined
  /** For a `vary-miss`: the fields in which the request differs from a stored variant. */
  readonly varied: readonly string[] | undefined
}

export type Lookup =
  | { readonly kind: 'fresh'; readonly entry: Entry }
  /** It may be served while it is refreshed. */
  | { readonly kind: 'stale'; readonly entry: Entry }
  | Miss
  /** Hit-for-pass: the key's last response was not stored, so the next is not worth waiting for. */
  | (Omit<Miss, 'kind'> & { readonly kind: 'pass'; readonly reason: BypassReason })

/** An unsafe request on its way. */
export interface Write {
  invalidate(targets: readonly Target[]): Promise<unknown>
  /** Whether any purge but its own has hit such a response since it began. */
  isOvertaken(url: Url, labels: Labels): boolean
}

const NOTHING: Found = { entry: undefined, sibling: undefined, siblingLives: false }

/** The cache, as the request flow sees it. To its callers a store never fails, it misses. */
export class Cache {
  readonly now: () => number
  readonly fills: Fills
  readonly forms: FormStore
  readonly searchKeys: SearchKeys
  readonly #purges: Purges
  readonly #responses: Responses
  readonly #hitForPass: HitForPass

  constructor(options: ResponsesOptions & HandoverOptions & Pick<FillContext, 'onBody'>, space: SpoolSpace) {
    const { now, purges } = options
    const [responses, hitForPass] = [new Responses(options), new HitForPass(now)]
    const handover = new Handover(options, responses.bodies)
    this.now = now
    this.searchKeys = new SearchKeys(options.meta, purges, now)
    this.fills = new Fills({
      responses,
      searchKeys: this.searchKeys,
      marks: purges.marks,
      handover,
      hitForPass,
      unread: new UnreadBodies(),
      space,
      onBody: options.onBody,
      now,
    })
    this.forms = responses.forms
    this.#purges = purges
    this.#responses = responses
    this.#hitForPass = hitForPass
  }

  /** In bytes. */
  get memory(): { size: number; capacity: number } {
    const { size, capacity } = this.#responses.memory
    return { size, capacity }
  }

  /** Has what is made from responses count against the memory tier. `bytes` gives its present size. */
  reserveMemory(bytes: () => number): void {
    this.#responses.memory.reserve(bytes)
  }

  /** Whether the entity store is offered a body of this size. */
  storesBodyOf(size: number): boolean {
    return this.#responses.keepsBodies && size <= this.#responses.largestBody
  }

  set tagHeaders(names: readonly string[]) {
    this.#purges.marks.tagHeaders = names
  }

  /** A fresh response from the memory tier, if there is one. It counts as a use. */
  peek(key: CacheKey, request: CacheRequest, now: number): Entry | undefined {
    const entry = this.#peekFresh(key, request, now)
    if (!entry) return undefined
    this.#responses.memory.use(key)
    this.#responses.uses?.note(key, entry)
    return entry
  }

  /** As `peek`, fresh or not. */
  peekAny(key: CacheKey, request: CacheRequest): Entry | undefined {
    return this.#responses.peek(key, request, this.now())
  }

  /** Looks in the store too, and leaves the body there. */
  async findAny(key: CacheKey, request: CacheRequest): Promise<Entry | undefined> {
    return (await this.#responses.find(key, request)).entry
  }

  /** Leaves a hit-for-pass note for a response that no fill has seen. */
  noteUnshared(key: CacheKey, request: CacheRequest, reason: BypassReason, duration: number): void {
    this.#hitForPass.note(key, request, reason, duration)
  }

  /** For a request that comes now. */
  firstAttempt(sharesWith: Attempt['sharesWith']): Attempt {
    // With room for the sibling, because a spread that adds a property would cost a pass 2%.
    return { arrived: this.#purges.marks.tick, began: performance.now(), number: 1, sharesWith, sibling: undefined }
  }

  /** Of the keys that No-Vary-Search may give a request, the one with its newest response, or else the likeliest for the next. */
  async locate(exact: CacheKey, request: CacheRequest): Promise<CacheKey> {
    const keys = await this.searchKeys.read(exact)
    if (keys.length <= 1) return keys[0] ?? exact
    const found = await Promise.all(keys.map((key) => this.#responses.find(key, request)))
    const serials = found.map(({ entry }) => entry?.serial ?? 0)
    return keys[serials.indexOf(Math.max(...serials))] as CacheKey
  }

  async lookup(
    key: CacheKey,
    request: CacheRequest,
    attempt: Attempt,
    needsBody: (entry: Entry) => boolean,
  ): Promise<Lookup> {
    const responses = this.#responses
    const unshared = this.#hitForPass.recall(key, request)
    const refusal = unshared === 'never-fresh' ? undefined : unshared
    // Private requests may be uncacheable where anonymous ones are not, and still get what those have stored.
    const mayBeStored = !refusal || isPrivate(request) || responses.peek(key, request, this.now()) !== undefined
    // Before the store's response can enter the memory tier, which counts that as a request itself.
    if (attempt.number === 1) responses.memory.use(key)
    const found = mayBeStored && !attempt.withoutStore ? await responses.find(key, request) : NOTHING
    let { entry } = found
    if (entry) responses.uses?.note(key, entry)
    if (entry && !entry.parts && needsBody(entry)) entry = await responses.load(key, entry)

    const now = this.now()
    const state = entry && freshness(entry.lifetime, request, now)
    if (entry && state === 'fresh') return { kind: 'fresh', entry }
    // A fill may have finished while the body was being read.
    const filled = mayBeStored ? this.#peekFresh(key, request, now) : undefined
    if (filled?.parts) return { kind: 'fresh', entry: filled }
    if (entry && state === 'stale-while-revalidate') return { kind: 'stale', entry }

    const { sibling = attempt.sibling } = found
    // The variant whose fetch this request has waited for may not be stored yet.
    const other = found.siblingLives ? sibling : attempt.sibling
    const differing = other && !found.entry ? mismatches(other, request) : []
    const varied = differing.length > 0 ? differing : undefined
    const forward = entry ? (state === 'stale' ? 'stale' : 'request') : varied ? 'vary-miss' : 'uri-miss'
    const sharesWith = unshared || demandsReload(request) ? 'nobody' : attempt.sharesWith
    const next = { ...attempt, sibling, sharesWith }
    if (refusal && !entry) return { kind: 'pass', reason: refusal, forward, attempt: next, stale: entry, varied }
    return { kind: 'miss', forward, attempt: next, stale: entry, varied }
  }

  /** Whether an entry that was found a while ago has not been purged since. */
  confirm(key: CacheKey, entry: Entry): boolean {
    return this.#purges.marks.confirm(key, entry)
  }

  /** Whether the key is in such demand that another form of this size would last in the memory tier. */
  affordsForm(key: CacheKey, size: number): boolean {
    return this.#responses.memory.affordsForm(key, size)
  }

  /** Keeps another form of the entry's body in the memory tier: for a while, or as long as that affords it. */
  addForm(key: CacheKey, entry: Entry, name: string, form: Form): void {
    this.#responses.addForm(key, entry, name, form)
  }

  /** A reader of a large body. Undefined if it cannot be had. */
  stream(key: CacheKey, entry: Entry, span: Span, rescue: Rescue): Promise<Body | undefined> {
    return this.#responses.stream(key, entry, span, rescue)
  }

  /** Holds on this instance once it resolves: with true if the store has it too, or false if it must wait for that. */
  purge(targets: readonly Target[]): Promise<boolean> {
    return this.#purges.purge(targets)
  }

  /** `listener` hears the names of each purge of this instance that asks for a refetch, once it has been carried out. */
  onRefetch(listener: (names: readonly string[]) => void): void {
    this.#purges.marks.onRefetch = listener
  }

  /** Of the responses in memory that have any of these names and are `wanted`, the most valuable, best first. */
  mostValuable(
    names: ReadonlySet<string>,
    count: number,
    wanted: (key: CacheKey, entry: Entry) => boolean,
  ): Promise<Named[]> {
    return mostValuable(this.#responses.memory, this.#purges.marks, { names, count, wanted })
  }

  /** Call before an unsafe request is sent. */
  beginWrite(): Write {
    const purges = this.#purges
    const [by, { tick }] = [newToken(), purges.marks]
    return {
      invalidate: async (targets) => targets.length > 0 && purges.purge(targets, by),
      isOvertaken: (url, labels) => purges.marks.isPurged(url, labels, tick, by),
    }
  }

  /** What is known of a key, for `explain`. */
  async inspect(key: CacheKey, request: CacheRequest): Promise<{ variants: Entry[]; unshared: Unshared | undefined }> {
    const variants = await this.#responses.variants(key)
    for (const entry of variants) shorten(entry, request.settings)
    return { variants, unshared: this.#hitForPass.recall(key, request) }
  }

  /** A small body, for `explain`. Undefined if it cannot be had. */
  async bodyOf({ parts, body }: Entry): Promise<readonly Buffer[] | undefined> {
    return parts ?? this.#responses.bodies.load(body).catch(() => undefined)
  }

  hasBody(entry: Entry): Promise<boolean> {
    return this.#responses.hasBody(entry)
  }

  /** Resolves once the writes to the stores that have begun are over. */
  flush(): Promise<void> {
    return this.#responses.flush()
  }

  #peekFresh(key: CacheKey, request: CacheRequest, now: number): Entry | undefined {
    const entry = this.#responses.peek(key, request, now)
    return entry && freshness(entry.lifetime, request, now) === 'fresh' ? entry : undefined
  }
}
