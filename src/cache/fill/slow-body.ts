import type { Spool } from '../../spool/spool.ts'
import type { Lease } from './lease.ts'
import type { FillOrder } from './order.ts'

/** Any body gets this long. One without a length gets no longer, because it may never end. */
const GRACE = 10_000
/** Waiting clients get no byte until the body has ended, and few will sit out more than this. */
const PATIENCE = 60_000

/**
 * Other processes cannot read a body while it arrives. This lets them go as soon as it is not worth their wait: it has
 * broken off, is larger than can reach them, or at its pace so far will not end in time.
 */
export function giveUpOnSlowBody(
  lease: Lease,
  spool: Spool,
  length: number | undefined,
  largest: () => number,
  now: () => number,
): void {
  const began = now()
  let whole: boolean | undefined
  const check = (): void => {
    const elapsed = now() - began
    const endsInTime =
      whole || elapsed <= GRACE || (length !== undefined && elapsed * length <= PATIENCE * spool.received)
    if (whole === false || !endsInTime || (length ?? spool.received) > largest()) void lease.end({ kind: 'failed' })
  }
  lease.onRenewal = check
  check()
  void spool.held.then((held) => {
    whole = held
    check()
  })
}

const MOST_UNREAD = 8
/** Many pages may be refreshed at once, and each is known to be in demand. */
const MOST_WITH_REFRESHES = 64
/** Most bodies that a HEAD has asked for have ended by then. */
const UNREAD_GRACE = 100

/** Bounds the downloads that go on for the store alone, after a HEAD or a client that has left. */
export class UnreadBodies {
  readonly #going = new Map<Spool, { readonly isWanted: boolean }>()

  watch(spool: Spool, fill: { readonly isWanted: boolean; readonly order: FillOrder }): void {
    const decide = (): void => {
      for (const [other, { isWanted }] of this.#going) if (isWanted) this.#going.delete(other)
      if (fill.isWanted || this.#going.has(spool)) return
      if (this.#going.size < (fill.order.previous ? MOST_WITH_REFRESHES : MOST_UNREAD)) this.#going.set(spool, fill)
      else spool.release()
    }
    const timer = setTimeout(decide, UNREAD_GRACE).unref()
    void spool.held.then(() => {
      clearTimeout(timer)
      this.#going.delete(spool)
    })
  }
}
