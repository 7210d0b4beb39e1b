import type { Hint } from '../shapes.ts'
import { byId, html } from './dom.ts'
import { counted, duration } from './format.ts'
import { byAdvice, HINT_TITLES } from './hint-groups.ts'
import { advice } from './parts.ts'
import { patch } from './patch.ts'

export function showHints(hints: readonly Hint[]): void {
  patch(byId('hints'), hintItems(hints))
  byId('hints-panel').hidden = hints.length === 0
}

export function hintItems(hints: readonly Hint[]): HTMLElement[] {
  return byAdvice(hints).map(({ kind, sentence, remedy, members }) =>
    html(
      'li',
      { 'data-key': sentence + remedy },
      advice({ reason: HINT_TITLES[kind], sentence, remedy }),
      html('ul', { class: 'names' }, ...members.map(named)),
    ),
  )
}

function named({ name, requests, backendSeconds }: Hint): HTMLElement {
  const cost = `${counted(requests, 'request')}${backendSeconds > 0 ? `, ${duration(backendSeconds)}` : ''}`
  return html('li', { 'data-key': name }, html('b', { class: 'address' }, name), ' ', html('small', {}, cost))
}
