import type { Logger } from 'pino'
import type { Purger } from '../cache/purge/purger.ts'

export async function closePurger(purger: Purger, logger: Logger): Promise<void> {
  const purges = await purger.close()
  if (purges > 0) logger.error({ purges }, 'stopping with purges that the store never got; purge again when it is back')
}
