import { setTimeout as sleep } from 'node:timers/promises'
import { ApiError } from '../admin/api-error.ts'
import type { AdminClient } from '../admin/client.ts'
import type { FetchRequest, FetchResult } from '../admin/shapes.ts'

const WAIT_SECONDS = 30
const FIRST_PAUSE = 50
const LONGEST_PAUSE = 2000
const QUEUE_PATIENCE = 5 * 60_000

/** One request through the proxy, from the queue to its result. A full queue is waited for, for `patience` milliseconds. */
export async function fetchThrough(
  admin: AdminClient,
  request: FetchRequest,
  patience = QUEUE_PATIENCE,
): Promise<FetchResult> {
  const id = await submitted(admin, request, performance.now() + patience)
  for (;;) {
    const result = await admin.result(id, { wait: WAIT_SECONDS })
    if (result.state !== 'pending') return result
  }
}

async function submitted(admin: AdminClient, request: FetchRequest, deadline: number): Promise<string> {
  for (let pause = FIRST_PAUSE; ; pause = Math.min(pause * 2, LONGEST_PAUSE)) {
    try {
      const [ticket] = await admin.submit([request])
      if (ticket) return ticket.id
      throw new ApiError(0, 'the admin API accepted a fetch, but gave no id for it')
    } catch (error) {
      if (!(error instanceof ApiError)) throw error
      // The user has written no batch, so its index would mean nothing.
      if (error.status !== 429) throw new ApiError(error.status, error.message.replace('requests[0].', ''), error.field)
      if (performance.now() >= deadline)
        throw new ApiError(429, 'the queue of background fetches stays full. Try again later')
    }
    await sleep(pause)
  }
}

export function headerOf({ headers }: FetchResult, name: string): string | undefined {
  return headers?.[name]?.toString()
}

/** Where a redirect points, as it is written. */
export function redirectOf(result: FetchResult): string | undefined {
  return [301, 302, 303, 307, 308].includes(result.status ?? 0) ? headerOf(result, 'location') : undefined
}
