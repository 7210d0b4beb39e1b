import type { Settings } from '../config/settings.ts'

/** The limits that are meant for the whole instance are divided among its workers. */
export function shareOf(settings: Settings): Settings {
  const { workers, upstream, routes, limits, buffering } = settings
  const share = (amount: number): number => Math.max(Math.floor(amount / workers), 1)
  const shared = (whole: Settings['upstream']): Settings['upstream'] =>
    whole && { ...whole, maxConcurrent: share(whole.maxConcurrent) }
  return {
    ...settings,
    upstream: shared(upstream),
    routes: routes.map((route) => ({ ...route, upstream: shared(route.upstream) })),
    limits: { ...limits, maxConnections: share(limits.maxConnections) },
    buffering: { ...buffering, maxSize: share(buffering.maxSize) },
  }
}
