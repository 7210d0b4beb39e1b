import { within } from '../deadline.ts'
import type { Fields } from '../http/fields.ts'
import type { ResponseHead } from '../http/message.ts'
import { parseRange } from '../http/range.ts'
import { partialOf, rangeOf, type Selection, select } from '../http/selection.ts'
import type { Spool } from './spool.ts'

/** A body that ends this soon after its head is waited for, because a range is more useful with the size. */
const MOMENT = 250

/** A size that no body has. A range that reaches it depends on where the real one ends. */
const ENDLESS = Number.MAX_SAFE_INTEGER

/**
 * Like `select`, for a body that is still arriving and may not have announced its size. Resolves as soon as the request
 * can be answered, or with undefined once this spool never will have the answer.
 */
export async function selectArriving(
  method: string,
  request: Fields,
  full: ResponseHead,
  now: number,
  spool: Spool,
): Promise<Selection | undefined> {
  const plain = select(method, request, full, now)
  const range = plain.body === 'whole' && full.length === undefined ? rangeOf(request, full, now) : undefined
  const span = range === undefined ? undefined : parseRange(range, ENDLESS)
  if (span === undefined) return plain

  const closed = span !== 'unsatisfiable' && span.end < ENDLESS ? span : undefined
  const everything = span !== 'unsatisfiable' && span.start === 0 && !closed
  const momentOver = (): Promise<boolean> =>
    within(spool.held, Math.max(spool.began + MOMENT - performance.now(), 0), false)
  const early = closed || everything ? [spool.reached(closed?.end ?? 0).then(momentOver)] : []
  if (await Promise.race([spool.held, ...early]))
    return select(method, request, { ...full, length: spool.received }, now)
  if (spool.error) return undefined
  if (everything) return plain
  return closed && spool.received >= closed.end ? partialOf(full, closed) : undefined
}
