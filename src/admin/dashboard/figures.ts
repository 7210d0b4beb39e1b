import type { Stats } from '../shapes.ts'
import { byId, html } from './dom.ts'
import { count, counted, duration, percent, size } from './format.ts'
import { term } from './parts.ts'
import { patch } from './patch.ts'

const figure = (name: string, value: string, note: string): HTMLElement =>
  term(name, html('b', {}, value), ' ', html('small', {}, note))

export function showFigures(stats: Stats): void {
  const { hitRatio, requests, bytes, saved, backend, upstreams } = stats
  const active = upstreams.reduce((sum, upstream) => sum + upstream.active, 0)
  patch(byId('figures'), [
    figure(
      'Hit ratio by requests',
      percent(hitRatio.requests),
      `${count(requests.cached)} of ${count(requests.total)}`,
    ),
    figure('Hit ratio by bytes', percent(hitRatio.bytes), `${size(bytes.cached)} of ${size(bytes.total)}`),
    figure('Backend time saved', duration(saved.backendSeconds), `${duration(backend.spentSeconds)} spent`),
    figure('Collapsed requests', count(requests.collapsed), 'shared another’s fetch'),
    figure('Backend queue', count(backend.queued), `waiting, and ${count(active)} under way`),
  ])
  const facts = [
    `Up ${duration(Math.floor(stats.uptime))}`,
    counted(stats.workers, 'worker'),
    counted(stats.connections, 'connection'),
    `${size(stats.memory)} RAM`,
  ]
  patch(byId('instance'), [facts.join(' · ')])
}
