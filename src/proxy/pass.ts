import type { Write } from '../cache/cache.ts'
import { invalidatedBy, standsForGet } from '../cache/policy/invalidation.ts'
import { keyOf } from '../cache/policy/key.ts'
import type { Forward, Reason } from '../cache/policy/reasons.ts'
import { labelsOf, withoutTagFields } from '../cache/policy/tags.ts'
import { bodyOf } from '../http/body.ts'
import type { Fetch, FetchedResponse } from '../http/fetch.ts'
import { asksForWebSocket, isSafe, type ResponseHead, withFields } from '../http/message.ts'
import type { Context } from './context.ts'
import { forward } from './forward.ts'
import { revised } from './hook.ts'
import { type HeldPayload, payloadOf } from './payload.ts'
import type { ProxyRequest } from './proxy-request.ts'
import type { Transaction } from './transaction.ts'
import { tunnel } from './tunnel.ts'

/** Forwards a request as it is. An unsafe one invalidates before its client hears the answer. */
export async function pass(
  context: Context,
  transaction: Transaction,
  why: Forward,
  reason: Reason,
): Promise<undefined> {
  const { cache, delivery, space } = context
  const { request, reply } = transaction
  const { method, incoming } = request
  let payload: HeldPayload | undefined
  try {
    payload = request.payload
    // Refuses it before an upload is received in vain.
    if (request.ticket?.isRefused) await request.ticket.claim()
    payload ??= incoming.body && (await payloadOf(request, space))
    const write = isSafe(method) ? undefined : cache.beginWrite()
    const fetch = forward(request, {
      method,
      fields: request.forwardedFields,
      payload,
      upgrade: asksForWebSocket(incoming),
      reply,
    })
    // Once it has been sent, a write goes on without its client, because its answer must still invalidate.
    transaction.hold(write ? { cancel: () => void fetch.withdraw() } : fetch)
    const response = write ? await invalidate(context, request, write, fetch) : revised(request, await fetch.response)
    if (response.tunnel) return void (await tunnel(transaction, forClient(response), response.tunnel))
    if (write && (await storeAsGet(context, transaction, write, response))) return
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

/** Resolves with a write's response, once what it has changed is purged. */
async function invalidate(
  { router }: Context,
  request: ProxyRequest,
  write: Write,
  fetch: Fetch,
): Promise<FetchedResponse> {
  let response: FetchedResponse | undefined
  try {
    response = await fetch.response
    response = revised(request, response)
    return response
  } finally {
    // A repeat may be refused just because the first copy has worked, as a DELETE is with 404.
    const telling = fetch.wasRepeated && response && response.status >= 400 ? undefined : response
    // The upstream may have carried the write out, whatever became of its answer.
    if (fetch.wasSent) await write.invalidate(invalidatedBy(request, telling, (url) => router.targetsOf(url)))
  }
}

/** Stores a write's response if it stands for a GET. Resolves with whether that has answered the client. */
async function storeAsGet(
  { cache, delivery }: Context,
  transaction: Transaction,
  write: Write,
  response: FetchedResponse,
): Promise<boolean> {
  const { request } = transaction
  const { route, target, fields } = request
  if (!route.cache || request.pin || !standsForGet(request.method, request, response)) return false
  if (request.prepareForCache(route.cache)) return false
  // The upstream saw the query and cookies that a cacheable request goes without, and may have acted on them.
  if (request.target !== target || request.fields.get('cookie') !== fields.get('cookie')) return false
  // It has also seen the client's own Accept-Encoding, which a GET would not be matched by.
  if (request.narrowsEncodings && response.fields.has('content-encoding')) return false
  // Another write while this one was under way may have been the later of the two.
  if (write.isOvertaken(request, { ...labelsOf(response.fields), fieldText: response.fields.toString() })) return false
  const fetch = { response: Promise.resolve(response), withdraw: () => false }
  const fill = cache.fills.start({
    key: keyOf(request),
    request,
    attempt: cache.firstAttempt('nobody'),
    fetch: () => fetch,
  })
  transaction.attend(fill)
  const result = await fill.result
  if (result.kind !== 'admitted') return false
  const { content } = result
  const body =
    content.in === 'spool' ? content.spool.open() : content.in === 'cache' && bodyOf(...(content.entry.parts ?? []))
  if (body) delivery.stream(transaction, forClient(response), body, { outcome: 'miss', forward: 'method' })
  return Boolean(body)
}
