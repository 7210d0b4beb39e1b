import { invalidatedBy, standsForGet } from '../cache/policy/invalidation.ts'
import { keyOf } from '../cache/policy/key.ts'
import type { Forward, Reason } from '../cache/policy/reasons.ts'
import { labelsOf, withoutTagFields } from '../cache/policy/tags.ts'
import type { Mark } from '../cache/purge/marks.ts'
import type { FetchedResponse } from '../http/fetch.ts'
import { asksForWebSocket, isSafe, type ResponseHead, withFields } from '../http/message.ts'
import type { Context } from './context.ts'
import { forward } from './forward.ts'
import { revised } from './hook.ts'
import { bufferedPayload, type HeldPayload, streamedPayload } from './payload.ts'
import type { ProxyRequest } from './proxy-request.ts'
import type { Transaction } from './transaction.ts'
import { tunnel } from './tunnel.ts'

/** Forwards a request as it is. An unsafe one invalidates before its client hears the answer. */
export async function pass(context: Context, transaction: Transaction, why: Forward, reason: Reason): Promise<void> {
  const { cache, delivery, space } = context
  const { request, reply } = transaction
  const { method, incoming } = request
  let payload: HeldPayload | undefined
  try {
    const { body, length } = incoming
    if (body)
      payload = request.route.buffering.requests
        ? await bufferedPayload(body, length, space)
        : streamedPayload(body, length)
    const tick = cache.invalidation.marks.tick
    const fetch = forward(request, {
      method,
      fields: request.forwardedFields,
      payload,
      upgrade: asksForWebSocket(incoming),
      reply,
    })
    // A write goes on without its client, because its answer must still invalidate.
    if (isSafe(method)) transaction.hold(fetch)
    const received = await fetch.response
    let response: FetchedResponse
    try {
      response = revised(request, received)
    } catch (error) {
      // The upstream has carried the write out, whatever became of its answer.
      if (!isSafe(method)) await cache.invalidation.purge(marksOfWrite(context, request, received))
      throw error
    }
    if (response.tunnel) return await tunnel(transaction, forClient(response), response.tunnel)
    if (!isSafe(method) && (await applyWrite(context, transaction, response, tick))) return
    delivery.relay(transaction, forClient(response), response.body, { outcome: 'pass', forward: why, reason })
  } catch (error) {
    transaction.fail(error, why)
  } finally {
    payload?.release()
  }
}

export function forClient(head: ResponseHead): ResponseHead {
  return withFields(head, withoutTagFields(head.fields))
}

function marksOfWrite({ router }: Context, request: ProxyRequest, response: ResponseHead): Mark[] {
  return invalidatedBy(request, response, (url) => router.marksOf(url))
}

/** Invalidates, and stores the response if it stands for a GET. Resolves with whether that has answered the client. */
async function applyWrite(
  context: Context,
  transaction: Transaction,
  response: FetchedResponse,
  sentAt: number,
): Promise<boolean> {
  const { request } = transaction
  const { route } = request
  const { cache, fills } = context
  const { invalidation } = cache
  const marks = marksOfWrite(context, request, response)
  if (marks.length === 0) return false
  // Another write while this one was under way may have been the later of the two.
  const current =
    standsForGet(request.method, request, response) &&
    invalidation.marks.judge(request, labelsOf(response.fields), 'tick', sentAt) === 'valid'
  const purged = invalidation.purge(marks)
  const { tick } = invalidation.marks
  await purged
  if (!current || !route.cache) return false

  const { target, fields } = request
  if (request.prepareForCache(route.cache)) return false
  // The upstream saw the query and cookies that a cacheable request goes without, and may have acted on them.
  if (request.target !== target || request.fields.get('cookie') !== fields.get('cookie')) return false
  const result = await fills.startAlone({ key: keyOf(request), request, tick, fetch: async () => response }).result
  const body = result.kind === 'admitted' && result.content.in === 'spool' ? result.content.spool.open() : undefined
  if (body) void transaction.stream(forClient(response), body, { outcome: 'miss', forward: 'method' })
  return body !== undefined
}
