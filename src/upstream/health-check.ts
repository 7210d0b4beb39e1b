import type { FetchedResponse } from '../http/fetch.ts'
import { Attempt } from './attempt.ts'
import type { UpstreamServer } from './upstream-server.ts'

const SHORTEST_TIMEOUT = 2000

/** Asks a server for `path` again and again, and tells its Health. Returns the way to stop. */
export function startHealthCheck(
  server: UpstreamServer,
  { path, interval }: { path: string; interval: number },
): () => void {
  const request = {
    method: 'GET',
    scheme: 'http',
    host: server.host,
    target: path,
    fields: ['User-Agent', 'larder-health-check'],
  } as const
  let timer: NodeJS.Timeout
  let stopped = false

  function finish(trouble: string | undefined): void {
    clearTimeout(timer)
    if (stopped) return
    server.health.checked(trouble && `health check: ${trouble}`)
    timer = setTimeout(check, interval)
  }

  function check(): void {
    const answered = ({ status, body }: FetchedResponse): void => {
      // By then a short body has arrived whole, and the connection can be used again.
      setImmediate(() => body.cancel())
      finish(status < 400 ? undefined : `status ${status}`)
    }
    const attempt = new Attempt(server, request, { answered, failed: ({ message }) => finish(message) }, Date.now)
    timer = setTimeout(
      () => {
        attempt.cancel()
        finish('no answer in time')
      },
      Math.max(interval, SHORTEST_TIMEOUT),
    )
    attempt.start()
  }

  timer = setTimeout(check, 0)
  return () => {
    stopped = true
    clearTimeout(timer)
  }
}
