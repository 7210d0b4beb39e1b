import type { UncachedUrl } from '../shapes.ts'
import { byId, html } from './dom.ts'
import { counted, duration } from './format.ts'
import { advice, bar } from './parts.ts'
import { patch } from './patch.ts'

const SHORT_LIST = 7
/** Rows stay put for this long after the pointer has moved over them, so that a click lands where it was aimed. */
const AIMING_MS = 1500

/** Returns the function that shows the list. */
export function uncachedList(explain: (url: string) => void): (urls: readonly UncachedUrl[]) => void {
  const list = byId('uncached')
  const more = byId('uncached-more')
  let latest: readonly UncachedUrl[] = []
  let expanded = false
  let aimingUntil = 0

  function draw(): void {
    const highest = latest[0]?.backendSeconds ?? 0
    patch(
      list,
      (expanded ? latest : latest.slice(0, SHORT_LIST)).map((entry) => row(entry, highest)),
    )
    patch(more, [expanded ? 'Show fewer' : `Show all ${latest.length}`])
    more.ariaExpanded = `${expanded}`
    more.hidden = latest.length <= SHORT_LIST && document.activeElement !== more
    byId('uncached-none').hidden = list.childElementCount > 0
  }

  list.addEventListener('pointermove', () => {
    aimingUntil = performance.now() + AIMING_MS
  })
  list.addEventListener('click', ({ target }) => {
    if (target instanceof HTMLButtonElement) explain(target.value)
  })
  more.addEventListener('click', () => {
    expanded = !expanded
    draw()
  })
  return (urls) => {
    latest = urls
    if (performance.now() >= aimingUntil) draw()
  }
}

function row(entry: UncachedUrl, highest: number): HTMLElement {
  const { method, url, requests, backendSeconds } = entry
  const [, origin = '', rest = url] = /^(\w+:\/\/[^/]*)(.*)$/.exec(url) ?? []
  const lead = method === 'GET' ? origin : `${method} ${origin}`
  return html(
    'li',
    { 'data-key': `${method} ${url}` },
    html(
      'p',
      { class: 'address', title: url },
      html('span', { class: 'quiet' }, lead),
      html('wbr', {}),
      html('b', {}, rest),
    ),
    html(
      'p',
      { class: 'cost' },
      html('b', {}, duration(backendSeconds)),
      bar(backendSeconds / highest),
      html('small', {}, counted(requests, 'request')),
    ),
    advice(entry),
    html('button', { type: 'button', value: url, 'aria-label': `Explain ${url}` }, 'Explain'),
  )
}
