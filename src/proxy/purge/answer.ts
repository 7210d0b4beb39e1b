import { Failure } from '../../http/failure.ts'
import type { Context } from '../context.ts'
import { purge } from '../purge.ts'
import type { Transaction } from '../transaction.ts'
import { purgeIn } from './dialects.ts'

/** Answers a purge on the public listener, which never reaches the upstream. Rejects if it cannot be read. */
export async function answerPurge(context: Context, transaction: Transaction): Promise<void> {
  const { request } = transaction
  const { purgeRules } = context
  if (!purgeRules.allows(request)) {
    return transaction.answer(403, 'This address is not in purge.allow.\n', {
      outcome: 'error',
      reason: 'purge-forbidden',
    })
  }
  // Some clients send an empty chunked body, or an empty object, with every request.
  const body = (await request.incoming.body?.read())?.toString().trim() ?? ''
  if (!['', '{}', '[]'].includes(body))
    throw new Failure('bad-request', "a purge's body is not read. Send it to POST /purge on the admin listener")
  const stored = await purge(context, { ...purgeIn(request, purgeRules), refetch: purgeRules.refetch })
  const text = stored ? 'Purged.\n' : 'Purged here. Other instances follow when the store is back.\n'
  transaction.answer(stored ? 200 : 202, text, { outcome: 'local', reason: 'purge' })
}
