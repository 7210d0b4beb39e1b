import type { Entry } from '../../cache/cache.ts'
import { ageOf, type Lifetime } from '../../cache/policy/freshness.ts'
import { accepts, forbidsTransform } from '../../http/content-coding.ts'
import { Fields } from '../../http/fields.ts'
import { headWith, type ResponseHead } from '../../http/message.ts'
import type { Document } from '../../transform/esi/document.ts'
import type { Decision } from '../decision.ts'
import type { Route } from '../route.ts'
import type { Transaction } from '../transaction.ts'
import { Assembly, type Workshop } from './assembly.ts'
import { deflateShared, plainSize, type Segment, streamedBody, wholeBody } from './page-body.ts'
import { pageFields } from './page-head.ts'
import { fieldsOf, headOfPart, isStored, type Part } from './part.ts'

/** A page that is larger than this goes out at the client's pace. */
const SENT_AT_ONCE = 4 * 1024 * 1024

/** Assembles a page and answers with it, or with its failure. If all its parts are in memory, it has done so on return. */
export function sendPage(
  workshop: Workshop,
  transaction: Transaction,
  template: Part,
  document: Document,
  decision: Decision,
): void {
  const assembly = new Assembly(workshop, transaction, template)
  const send = (segments: Segment[]): unknown =>
    respond(transaction, assembly, segments, decision, workshop.cache.now())
  transaction.hold(assembly)
  const found = assembly.expand(document, template)
  const sending = found instanceof Promise ? found.then(send) : send(found)
  if (!(sending instanceof Promise)) return
  sending.catch((error) => {
    assembly.cancel()
    failPage(transaction, error, decision)
  })
}

export function failPage(transaction: Transaction, error: unknown, { forward }: Decision): void {
  if (transaction.reply.closed) return
  transaction.reporter.count('esi_pages', 'failed')
  transaction.fail(error, forward)
}

function respond(
  transaction: Transaction,
  assembly: Assembly,
  segments: readonly Segment[],
  ofTemplate: Decision,
  now: number,
): unknown {
  const { request, reporter } = transaction
  const { parts, covered } = assembly
  // A page with a hole in it is not one for a CDN to keep.
  const isPrivate = covered !== undefined || parts.some(({ audience }) => audience !== 'shared')
  const { plain, gzipped } = headsOf(parts, isPrivate, covered !== undefined, now)
  const size = plainSize(segments)
  const isLarge = size === undefined || size >= (request.route.compress?.minSize ?? 0)
  const gzip = gzipped !== undefined && isLarge && accepts(request.fields.get('accept-encoding'), 'gzip')
  const { status, statusText, fields } = gzip ? gzipped : plain
  const decision = decisionOn(ofTemplate, parts, isPrivate, covered !== undefined)
  reporter.count('esi_pages', covered ? 'incomplete' : isPrivate ? 'private' : 'shared')
  if (covered) transaction.error = covered

  const headOf = (length: number | undefined): ResponseHead => headWith({ status, statusText }, fields, length)
  const isHead = request.method === 'HEAD'
  if (size === undefined || size > SENT_AT_ONCE) {
    const body = streamedBody(isHead ? [] : segments, gzip && !isHead, () => assembly.cancel())
    return transaction.stream(headOf(gzip ? undefined : size), body, decision)
  }
  const sendWhole = (): void => {
    const chunks = wholeBody(segments, gzip)
    const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0)
    transaction.send(headOf(length), isHead ? [] : chunks, decision)
  }
  assembly.cancel()
  return (gzip && deflateShared(segments)?.then(sendWhole)) || sendWhole()
}

function decisionOn(template: Decision, parts: readonly Part[], isPrivate: boolean, isIncomplete: boolean): Decision {
  const { outcome, forward, upstreamStatus, collapsed, ttl } = template
  let saved = template.saved ?? 0
  for (const { source, parent } of parts) if (parent && isStored(source)) saved += source.cost
  // What keeps the template out of the cache tells an operator more than that it is one.
  const own = template.reason ?? (forward === 'vary-miss' ? undefined : isPrivate ? 'esi-private' : 'esi')
  const reason = isIncomplete ? 'esi-incomplete' : own
  return { outcome, forward, upstreamStatus, collapsed, ttl, reason, saved, isPrivate }
}

/** Without their lengths. */
interface Heads {
  readonly plain: ResponseHead
  /** Undefined if the page may not be compressed. */
  readonly gzipped: ResponseHead | undefined
}

/** The heads of a page whose parts were all stored, and what they were made from. */
interface Memo extends Heads {
  readonly route: Route
  /** Each stands for its entry, without keeping that in memory. */
  readonly lifetimes: readonly Lifetime[]
  readonly ages: number
}

const memos = new WeakMap<Entry, Memo>()

/** Merging the fields costs more than all the rest of a page, and they change only with the parts and their ages. */
function headsOf(parts: readonly Part[], isPrivate: boolean, isIncomplete: boolean, now: number): Heads {
  const entries = parts.map(({ source }) => source)
  if (isIncomplete || !entries.every(isStored)) return mergedHeads(parts, isPrivate, isIncomplete, now)
  const [template] = entries as [Entry]
  const { route } = (parts[0] as Part).request
  const ages = entries.reduce((sum, { lifetime }) => sum + ageOf(lifetime, now), 0)
  const memo = memos.get(template)
  const isSame = ({ lifetime }: Entry, index: number): boolean => lifetime === memo?.lifetimes[index]
  if (memo?.route === route && memo.ages === ages && memo.lifetimes.length === entries.length && entries.every(isSame))
    return memo
  const heads = mergedHeads(parts, isPrivate, false, now)
  memos.set(template, { ...heads, route, lifetimes: entries.map(({ lifetime }) => lifetime), ages })
  return heads
}

/** What a fragment that is missing has to say. */
const MISSING = Fields.of([])

function mergedHeads(parts: readonly Part[], isPrivate: boolean, isIncomplete: boolean, now: number): Heads {
  const template = parts[0] as Part
  const { status, statusText } = headOfPart(template, now)
  const all = [...fieldsOf(parts, now), ...(isIncomplete ? [MISSING] : [])]
  const isNegotiated = mayCompress(template, all)
  const fields = Fields.fromText(pageFields(all, { isPrivate, isNegotiated, now }).toString())
  const plain = { status, statusText, fields, length: undefined }
  return { plain, gzipped: isNegotiated ? { ...plain, fields: fields.with('Content-Encoding', 'gzip') } : undefined }
}

function mayCompress({ request, audience }: Part, all: readonly Fields[]): boolean {
  const rules = request.route.compress
  if (!rules?.encodings.includes('gzip') || audience === 'personal') return false
  return rules.covers(all[0]?.get('content-type')) && !all.some(forbidsTransform)
}
