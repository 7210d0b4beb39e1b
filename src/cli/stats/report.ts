import type { Stats, StoreStats, Timings, UncachedUrl, UpstreamStats } from '../../admin/shapes.ts'
import { costLine, hintBlocks } from '../hints.ts'
import { outages } from '../outages.ts'
import { facts, listed, pageWidth, paragraphs, wrapped } from '../terminal/layout.ts'
import { count, counted, duration, percent, size } from '../terminal/units.ts'

const MOST_LISTED = 10

export function statsReport(stats: Stats, width = pageWidth()): string[] {
  const { uptime, workers, connections, memory, requests, bytes, backend, upstreams, stores, saved } = stats
  // An instance of an older release has neither this, nor the estimate, nor `spentSeconds`.
  const tier = stats.memoryTier ?? stats.hotTier
  const gain =
    saved.withTwiceTheMemory > 0
      ? `twice as much would have saved about ${duration(saved.withTwiceTheMemory)} more`
      : undefined
  const includesStores = tier.capacity > stats.hotTier.capacity
  const traffic = facts(
    [
      ['Requests', share(count(requests.total), count(requests.cached), requests.collapsed)],
      ['Bytes', share(size(bytes.total), size(bytes.cached), 0)],
      ['Outcomes', ranked(requests.outcomes)],
      ['Reasons', ranked(requests.reasons)],
      ['Limited', ...limitedLines(stats)],
      ['Spent', `${duration(backend.spentSeconds ?? backend.seconds)} of backend time`],
      [
        'Saved',
        `${duration(saved.backendSeconds)} of backend time, and ${size(saved.sharedBytes)} by storing equal bodies once`,
      ],
    ],
    width,
  )
  const machinery = facts(
    [
      ['Backend', listed(timings(backend), `${count(backend.queued)} queued`)],
      ['Upstreams', ...upstreams.map(upstreamLine)],
      ['Stores', ...stores.map((store) => storeLine(store, includesStores))],
      ['Memory', tier.capacity > 0 ? listed(`${size(tier.size)} of ${size(tier.capacity)}`, gain) : 'off'],
      [
        'Process',
        listed(
          `up ${duration(Math.round(uptime))}`,
          counted(workers, 'worker'),
          counted(connections, 'connection'),
          `${size(memory)} of memory`,
        ),
      ],
    ],
    width,
  )
  const hints = hintBlocks('What recent requests show (`larder suggest` makes settings of it):', stats, width)
  return paragraphs(headline(stats), traffic, machinery, ...hints, ...uncachedBlocks(stats.uncached, width))
}

function headline(stats: Stats): string[] {
  const { requests, bytes } = stats.hitRatio
  const ratios = listed(
    requests !== null && `${percent(requests)} of requests`,
    bytes !== null && `${percent(bytes)} of bytes`,
  )
  return [ratios ? `Hit ratio: ${ratios}` : 'No requests yet.', ...outages(stats)]
}

/** An instance of an older release lists none. */
function limitedLines({ limited = [] }: Stats): string[] {
  return limited.slice(0, MOST_LISTED).map(({ client, requests }) => `${client} (${counted(requests, 'request')})`)
}

function share(total: string, cached: string, collapsed: number): string {
  return listed(total, `${cached} from the cache`, collapsed > 0 && `${count(collapsed)} by sharing a fetch`)
}

function ranked(counts: Readonly<Record<string, number>>): string {
  return Object.entries(counts)
    .filter(([, amount]) => amount > 0)
    .sort(([, a], [, b]) => b - a)
    .map(([name, amount]) => `${name} ${count(amount)}`)
    .join(', ')
}

function timings({ calls, errors, p50, p99 }: Timings): string {
  return listed(
    counted(calls, 'call'),
    errors > 0 && counted(errors, 'error'),
    p50 !== null && `p50 ${duration(p50)}`,
    p99 !== null && `p99 ${duration(p99)}`,
  )
}

function health({ up, trouble }: UpstreamStats | StoreStats): string {
  return up ? 'up' : `DOWN${trouble ? ` (${trouble})` : ''}`
}

function upstreamLine(upstream: UpstreamStats): string {
  const { server, weight, backup, active } = upstream
  const role = [weight > 1 && `weight ${weight}`, backup && 'backup']
  return `${server} ${listed(health(upstream), ...role, `${count(active)} active`, timings(upstream))}`
}

function storeLine(store: StoreStats, isInMemoryTier: boolean): string {
  const { role, uri, size: used, capacity, calls } = store
  const fill = used !== null && !isInMemoryTier && `${size(used)}${capacity === null ? '' : ` of ${size(capacity)}`}`
  return `${uri}${role === 'both' ? '' : ` (${role})`} ${listed(health(store), fill, calls > 0 && timings(store))}`
}

/** The URLs of one reason stand together, so that its remedy is given once. */
function uncachedBlocks(uncached: readonly UncachedUrl[], width: number): string[][] {
  const shown = uncached.slice(0, MOST_LISTED)
  if (shown.length === 0) return []
  const firsts = shown.filter((url) => url === shown.find(({ reason }) => reason === url.reason))
  const groups = firsts.map(({ reason, sentence, remedy }) => [
    ...wrapped(`${reason}: ${sentence}`, width, '  '),
    ...wrapped(remedy, width, '  Remedy: '),
    ...shown.filter((url) => url.reason === reason).map((entry) => costLine(entry, `${entry.method} ${entry.url}`)),
  ])
  const rest = uncached.length - shown.length
  return [['Uncached URLs that cost the most backend time:'], ...groups, rest > 0 ? [`--json lists ${rest} more.`] : []]
}
