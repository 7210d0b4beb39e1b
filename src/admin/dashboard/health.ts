import type { Stats, StoreStats, Timings, UpstreamStats } from '../shapes.ts'
import { byId, type Child, html } from './dom.ts'
import { count, duration, size } from './format.ts'
import { bar, failure, state, term } from './parts.ts'
import { patch } from './patch.ts'

const ROLES: Record<StoreStats['role'], string> = { meta: 'Meta', entity: 'Entities', both: 'Meta and entities' }

export function showHealth({ upstreams, stores, hotTier, saved }: Stats): void {
  patch(
    byId('upstreams'),
    upstreams.map((upstream) => service(upstream.server, upstream)),
  )
  patch(byId('stores'), [
    ...stores.map((store) => service(store.uri, store, usage(ROLES[store.role], store.size, store.capacity))),
    html(
      'li',
      {},
      hotTier.capacity > 0 && usage('Hot tier', hotTier.size, hotTier.capacity),
      usage('Saved by sharing bodies', saved.sharedBytes, null),
    ),
  ])
}

function service(name: string, health: UpstreamStats | StoreStats, ...more: Child[]): HTMLElement {
  return html(
    'li',
    {},
    html(
      'p',
      { class: 'spread' },
      html('span', { class: 'address' }, name),
      health.up ? state('good', 'Up') : state('bad', 'Down'),
    ),
    health.calls > 0 && timings(health),
    ...more,
    health.trouble !== null && failure(health.trouble),
  )
}

function timings({ calls, errors, p50, p99 }: Timings): HTMLElement {
  const terms = { Calls: count(calls), Errors: count(errors), Median: duration(p50), p99: duration(p99) }
  return html('dl', { class: 'timings' }, ...Object.entries(terms).map(([name, value]) => term(name, value)))
}

function usage(name: string, used: number | null, capacity: number | null): HTMLElement {
  const amount = used === null ? 'size unknown' : `${size(used)}${capacity ? ` of ${size(capacity)}` : ''}`
  return html(
    'div',
    { class: 'usage' },
    html('p', { class: 'spread' }, html('span', { class: 'quiet' }, name), html('span', {}, amount)),
    used !== null && !!capacity && bar(used / capacity),
  )
}
