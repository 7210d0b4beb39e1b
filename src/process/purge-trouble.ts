import type { Logger } from 'pino'
import type { Invalidation } from '../cache/purge/purger.ts'

// What the log says when purges do not reach the store, in an engine and in the primary alike.

export function purgeLogErrors(logger: Logger): (error: Error) => void {
  return ({ message }) => logger.error({ error: message }, 'purges cannot be shared')
}

export async function closeInvalidation(invalidation: Invalidation, logger: Logger): Promise<void> {
  const purges = await invalidation.close()
  if (purges > 0) logger.error({ purges }, 'stopping with purges that the store never got; purge again when it is back')
}
