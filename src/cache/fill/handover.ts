import { hash } from 'node:crypto'
import type { EntityStore, MetaStore } from '../../../stores/contract.ts'
import { within } from '../../deadline.ts'
import { freshness, isPrivate, suits } from '../policy/reuse.ts'
import { isAnonymous } from '../policy/sharing.ts'
import { NO_LABELS } from '../policy/tags.ts'
import type { Selector } from '../policy/vary.ts'
import type { Purges } from '../purge/purger.ts'
import { Bodies, SMALL_BODY } from '../storage/bodies.ts'
import { type Entry, entryOf, type StoredResponse, shorten } from '../storage/entry.ts'
import { GuardedStore } from '../storage/guarded-store.ts'
import { newToken } from '../storage/token.ts'
import { type Ending, type Holder, LEASE_TTL, type Lease, Leases } from './lease.ts'
import { type FillOrder, patienceWith } from './order.ts'

export interface HandoverOptions {
  readonly meta: MetaStore
  readonly entity: EntityStore
  /** With workers: their primary's own store. It carries leases and bodies when the others cannot. */
  readonly primary: MetaStore | undefined
  readonly purges: Purges
  readonly timeout: number
  now(): number
}

/** A fill that has yet to learn whether it must fetch. */
export interface Claimant {
  readonly order: FillOrder
  readonly user: string
  readonly isWanted: boolean
  /** The tick at which the fetch that it waits for began. */
  tick: number | undefined
  hasHead: boolean
  /** The user whose fetch that is. */
  awaits: string | undefined
  isPurged(): boolean
}

export type Claim =
  /** This process fetches: for all, if it has the lease, or else for itself. */
  | { readonly kind: 'fetch'; readonly lease?: Lease }
  | { readonly kind: 'handed'; readonly entry: Entry; readonly traceparent: string | undefined }
  | Extract<Ending, { kind: 'unshared' }>

/** What has led to a look at the lease. */
type Look = 'first' | 'after a lost race' | 'after a wait'
/** What a fill does when a holder has brought it nothing. */
type Step = 'take the lease' | 'look again' | 'keep apart' | 'try other leases'

const ALONE: Claim = { kind: 'fetch' }
const MOST_LOOKS = 5
/** After that, a waiter leaves a fetch that will not be stored for one that will. */
const WAIT_AFTER_PURGE = 1000
const MOST_BYTES_IN_TRANSIT = 4 * SMALL_BODY

/** Request collapsing across processes: one takes the lease and fetches, and hands its response to the others. Never rejects. */
export class Handover {
  readonly #options: HandoverOptions
  /** In the order in which they are tried. */
  readonly #leases: readonly Leases[]
  readonly #bodies: readonly Bodies[]
  readonly #process = newToken()
  #inTransit = 0

  constructor(options: HandoverOptions, bodies: Bodies) {
    const { meta, entity, primary, timeout } = options
    const stores = [meta.inProcess || meta.local ? undefined : meta, primary].filter((store) => store !== undefined)
    this.#options = options
    // Without bodies in the store, nobody could have what another process has fetched.
    this.#leases = entity.capacity === 0 ? [] : stores.map((store) => new Leases(store, timeout))
    this.#bodies = primary ? [bodies, new Bodies(primary, () => {})] : [bodies]
  }

  /** The largest body that can reach another process now. */
  get largestBody(): number {
    const isDown = [this.#options.meta, this.#options.entity].some(
      (store) => store instanceof GuardedStore && store.trouble,
    )
    return isDown ? SMALL_BODY : Number.POSITIVE_INFINITY
  }

  /** Waits until this process should fetch the variant, or another has. */
  async claim(fill: Claimant, selector: Selector): Promise<Claim> {
    const { meta, primary, purges, timeout } = this.#options
    if (meta.inProcess && !primary) return ALONE
    // Heard of later, a purge that is older than the fetch would count against it.
    const syncing = within(purges.sync(), timeout, false)
    for (const leases of this.#leases) {
      const claim = await this.#claimAt(leases, fill, selector, syncing).catch(() => undefined)
      if (claim) return claim
      fill.tick = fill.awaits = undefined
    }
    if (this.#leases.length === 0) await syncing
    return ALONE
  }

  /** Leaves the body of a response that was not stored, for a few seconds. */
  async leave({ body, parts }: Entry): Promise<void> {
    if (!parts || this.#inTransit + body.size > MOST_BYTES_IN_TRANSIT) return
    this.#inTransit += body.size
    await this.#firstOf((bodies) => bodies.write(body, parts, LEASE_TTL, async () => true).then(() => true))
    this.#inTransit -= body.size
  }

  /** Undefined if these leases are of no use: what their holder fetched has not come through. */
  async #claimAt(leases: Leases, fill: Claimant, selector: Selector, syncing: unknown): Promise<Claim | undefined> {
    const { order, user } = fill
    const { marks, instance } = this.#options.purges
    // A user who will not wait for others any longer has a lease to itself.
    let apart = order.attempt.sharesWith !== 'anyone'
    let look: Look = 'first'
    for (let looks = 0; looks < MOST_LOOKS && fill.isWanted; looks++) {
      const name = `l-${hash('sha256', JSON.stringify([order.key.id, selector, apart ? user : null]))}`
      const [{ bytes, holder }] = await Promise.all([leases.look(name), syncing])
      const next: Claim | Step = holder ? await this.#waitFor(leases, fill, holder, look) : 'take the lease'
      if (typeof next !== 'string') return next
      if (next === 'try other leases') return undefined
      if (next === 'take the lease') {
        if (order.onlyFollows) return ALONE
        const { tick, line } = marks
        const lease = await leases.take(name, bytes, { process: this.#process, user, instance, tick, line })
        if (lease) return { kind: 'fetch', lease }
      }
      apart ||= next === 'keep apart'
      look = next === 'take the lease' ? 'after a lost race' : 'after a wait'
    }
    return ALONE
  }

  /** Waits for the holder's fetch, if it is worth that. */
  async #waitFor(leases: Leases, fill: Claimant, holder: Holder, look: Look): Promise<Claim | Step> {
    const { order, user } = fill
    const { purges, timeout } = this.#options
    // The holder may have read further in the feed, and a line that is unknown here counts as too old.
    if (purges.marks.tickAt(holder.line) < 0) await within(purges.sync(), timeout, false)
    const since = this.#startOf(holder, order, look === 'first')
    if (since === undefined) return 'take the lease'
    // At once, so that no request joins after a purge that this fetch is too old for.
    fill.tick = since
    fill.awaits = holder.user
    const { ending, waited } = await this.#follow(leases, fill, holder, look === 'first')
    // Otherwise that fetch had ended before this request came.
    const concurrent = waited || look === 'after a lost race'
    const entry = ending?.kind === 'response' && (await this.#receive(ending.response, order, since, concurrent))
    if (entry) return { kind: 'handed', entry, traceparent: ending.traceparent }

    const superseded = fill.isPurged()
    fill.tick = fill.awaits = undefined
    fill.hasHead = false
    if (ending?.kind === 'response' && concurrent) return 'try other leases'
    // What one user's page is says nothing of the public one.
    const applies = isAnonymous(holder.user) || isPrivate(order.request)
    if (ending?.kind === 'unshared' && applies && (concurrent || ending.duration > 0)) return ending
    const waitedInVain = !ending || (ending.kind === 'failed' && concurrent)
    if (!waitedInVain) return 'take the lease'
    if (superseded) return 'look again'
    return holder.user === user ? ALONE : 'keep apart'
  }

  /** There is no ending if the fill has stopped waiting for it. */
  async #follow(
    leases: Leases,
    fill: Claimant,
    holder: Holder,
    isFirst: boolean,
  ): Promise<{ ending: Ending | undefined; waited: boolean }> {
    let [leaveAt, waited] = [Number.POSITIVE_INFINITY, false]
    const ending = await leases.follow(holder, (hasHead) => {
      waited = true
      fill.hasHead = hasHead
      // Only once, or a URL that is written all the time would never be waited for to the end.
      if (isFirst && fill.isPurged()) leaveAt = Math.min(leaveAt, performance.now() + WAIT_AFTER_PURGE)
      const left = fill.isWanted ? leaveAt - performance.now() : 0
      return hasHead || holder.user === fill.user ? left : Math.min(left, patienceWith(holder.user, fill.order.attempt))
    })
    return { ending, waited }
  }

  /** The tick at which the holder began. Undefined if it is not worth waiting for, as after a purge. */
  #startOf(holder: Holder, { key, previous }: FillOrder, isFirst: boolean): number | undefined {
    const { marks, instance } = this.#options.purges
    // This process has already decided not to join its own fill, unless that began during a wait.
    if (isFirst && holder.process === this.#process) return undefined
    const since = holder.instance === instance ? holder.tick : marks.tickAt(holder.line)
    return marks.isPurged(key, previous ?? NO_LABELS, since) ? undefined : since
  }

  async #receive(
    response: StoredResponse,
    order: FillOrder,
    since: number,
    waited: boolean,
  ): Promise<Entry | undefined> {
    const { key, request, previous, attempt } = order
    const { body } = response
    const entry = entryOf(response, previous?.body.digest === body.digest ? previous.parts : undefined, since)
    shorten(entry, request.settings)
    const isUsable = (): boolean =>
      waited ||
      (!attempt.withoutStore &&
        entry.serial !== previous?.serial &&
        suits(entry, request) &&
        freshness(entry.lifetime, request, this.#options.now()) === 'fresh' &&
        !this.#options.purges.marks.isPurged(key, entry, since))
    if (!isUsable()) return undefined
    if (body.size <= SMALL_BODY) entry.parts ??= await this.#firstOf((bodies) => bodies.load(body))
    return (entry.parts || body.size > SMALL_BODY) && isUsable() ? entry : undefined
  }

  async #firstOf<T>(use: (bodies: Bodies) => Promise<T | undefined>): Promise<T | undefined> {
    for (const bodies of this.#bodies) {
      const result = await use(bodies).catch(() => undefined)
      if (result) return result
    }
    return undefined
  }
}
