import { AggregatorRegistry } from 'prom-client'
import { ACTIVITIES, type Activity } from '../proxy/activities.ts'
import { OUTCOMES } from '../proxy/decision.ts'
import { statsOf } from './stats.ts'
import { BOUNDS, type Calls, noCalls, sum } from './tally/counts.ts'
import type { Reading } from './tally/ledger.ts'

type Labels = Readonly<Record<string, string | number>>

interface Sample {
  readonly value: number
  readonly labels: Labels
  readonly metricName?: string
}

/** A metric in the form that prom-client passes between processes. Nothing is counted in its objects, which is slow. */
interface Family {
  readonly name: string
  readonly help: string
  readonly type: 'counter' | 'gauge' | 'histogram'
  readonly aggregator: 'sum'
  readonly values: readonly Sample[]
}

/** In Prometheus's text format. Every label's values come from a closed set or the configuration. */
export async function metricsOf(reading: Reading): Promise<{ type: string; content: string }> {
  const registry = AggregatorRegistry.aggregate([familiesOf(reading)])
  return { type: registry.contentType, content: await registry.metrics() }
}

function familiesOf(reading: Reading): Family[] {
  const { counts } = reading
  const stats = statsOf(reading)
  const perServer = (read: (server: (typeof stats.upstreams)[number]) => number): Sample[] =>
    stats.upstreams.map((server) => ({ labels: { server: server.server }, value: read(server) }))
  const perStore = (read: (store: (typeof stats.stores)[number]) => number | null): Sample[] =>
    stats.stores.flatMap((store) => {
      const value = read(store)
      return value === null ? [] : [{ labels: { role: store.role }, value }]
    })
  const requests = Object.entries({ hit: { fresh: 0 }, ...counts.requests }).flatMap(([outcome, reasons]) =>
    Object.entries(reasons).map(([reason, value]) => ({ labels: { outcome, reason }, value })),
  )
  const statuses = counts.statuses
    .map((value, digit) => ({ labels: { status: `${digit}xx` }, value }))
    .filter(({ value }, digit) => value > 0 || (digit >= 2 && digit <= 5))
  const bytes = OUTCOMES.map((outcome) => ({ labels: { outcome }, value: counts.bytes[outcome] ?? 0 }))
  const serverCalls = stats.upstreams.map(({ server }) => [{ server }, counts.upstreams[server]] as const)
  const storeCalls = stats.stores.map(({ role }) => [{ role }, counts.stores[role]] as const)
  const activities = Object.entries(ACTIVITIES).map(([name, { help, label, values }]) => {
    const counted = counts.activities[name as Activity]
    const samples = values.map((value) => ({ labels: { [label]: value }, value: counted?.[value] ?? 0 }))
    return family(`${name}_total`, help, samples)
  })
  return [
    family('requests_total', 'Requests, by how they were answered and why.', requests),
    family('responses_total', 'Requests, by the class of their status.', statuses),
    family('response_bytes_total', 'Body bytes sent to clients.', bytes),
    family('cached_requests_total', 'Hits, stale answers and collapsed requests.', stats.requests.cached),
    family('cached_bytes_total', 'Body bytes sent that were not fetched for that request.', stats.bytes.cached),
    family('collapsed_requests_total', "Requests that shared another's fetch.", counts.collapsed),
    family('saved_backend_seconds_total', 'Backend time that reused responses have spared.', counts.savedSeconds),
    family('spent_backend_seconds_total', 'Backend time that requests have taken.', stats.backend.spentSeconds),
    family(
      'avoidable_backend_seconds_total',
      'An estimate of the backend time that twice the memory would have spared.',
      counts.wantOfRoomSeconds,
    ),
    family('shared_body_bytes_total', 'Bytes not stored because another URL has the same body.', counts.sharedBytes),
    ...activities,
    histogram('upstream_response_seconds', "Time until a backend's response head, or its failure.", serverCalls),
    family(
      'upstream_errors_total',
      'Backend requests that failed or got a 5xx.',
      perServer(({ errors }) => errors),
    ),
    family(
      'upstream_up',
      'Whether a backend server is in service.',
      perServer(({ up }) => Number(up)),
    ),
    family(
      'upstream_active_requests',
      'Backend requests under way.',
      perServer(({ active }) => active),
    ),
    family('upstream_queued_requests', 'Requests waiting under maxConcurrent.', stats.backend.queued),
    histogram('store_call_seconds', 'Time that calls to a store outside the process took.', storeCalls),
    family(
      'store_errors_total',
      'Store calls that failed or timed out.',
      perStore(({ errors }) => errors),
    ),
    family(
      'store_up',
      'Whether a store is in use.',
      perStore(({ up }) => Number(up)),
    ),
    family(
      'store_size_bytes',
      'What a store holds.',
      perStore(({ size }) => size),
    ),
    family(
      'store_capacity_bytes',
      'What a store may hold.',
      perStore(({ capacity }) => capacity),
    ),
    family('memory_tier_size_bytes', 'What the memory tiers hold.', stats.memoryTier.size),
    family('memory_tier_capacity_bytes', 'What the memory tiers may hold.', stats.memoryTier.capacity),
    family('hot_tier_size_bytes', 'What the memory tiers hold, up to stores.hotSize.', stats.hotTier.size),
    family(
      'hot_tier_capacity_bytes',
      'The sum of stores.hotSize over the processes that serve.',
      stats.hotTier.capacity,
    ),
    family('connections', 'Open client connections.', stats.connections),
    family('workers', 'Processes that serve.', stats.workers),
    family('resident_memory_bytes', 'Resident memory of all processes.', stats.memory),
    family('cpu_seconds_total', 'CPU time of the processes that serve.', counts.cpuSeconds),
    family('uptime_seconds', 'Time since the start.', stats.uptime),
  ]
}

function family(name: string, help: string, samples: number | readonly Sample[]): Family {
  const values = typeof samples === 'number' ? [{ labels: {}, value: samples }] : samples
  return {
    name: `larder_${name}`,
    help,
    type: name.endsWith('_total') ? 'counter' : 'gauge',
    aggregator: 'sum',
    values,
  }
}

function histogram(name: string, help: string, series: readonly (readonly [Labels, Calls | undefined])[]): Family {
  const values = series.flatMap(([labels, { buckets, seconds } = noCalls()]) => [
    ...buckets.map((_, index) => ({
      metricName: `larder_${name}_bucket`,
      labels: { ...labels, le: BOUNDS[index] ?? '+Inf' },
      value: sum(buckets.slice(0, index + 1)),
    })),
    { metricName: `larder_${name}_sum`, labels, value: seconds },
    { metricName: `larder_${name}_count`, labels, value: sum(buckets) },
  ])
  return { ...family(name, help, values), type: 'histogram' }
}
