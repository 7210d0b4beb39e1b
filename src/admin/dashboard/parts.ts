import type { Advice } from '../shapes.ts'
import { type Child, html, svg } from './dom.ts'

export type Tone = 'good' | 'warn' | 'bad' | 'idle'

/** A sentence whose `code spans` are set as code. */
export function prose(text: string): Child[] {
  return text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? html('code', {}, part) : part))
}

export const state = (tone: Tone, word: string): HTMLElement => html('span', { class: `state ${tone}` }, word)

export const failure = (message: string): HTMLElement => html('p', { class: 'failure' }, message)

export function advice({ reason, sentence, remedy }: Record<keyof Advice, string>): HTMLElement {
  return html(
    'div',
    { class: 'advice' },
    html('p', {}, html('span', { class: 'reason' }, reason), ' ', ...prose(sentence)),
    remedy !== '' && html('p', { class: 'remedy' }, html('b', {}, 'Remedy'), ' ', ...prose(remedy)),
  )
}

/** Repeats a figure that stands beside it. It is SVG because the content security policy forbids style attributes. */
export function bar(share: number): SVGElement {
  const width = `${(Math.min(share || 0, 1) * 100).toFixed(1)}%`
  return svg('svg', { class: 'bar', 'aria-hidden': 'true' }, svg('rect', { width, height: '100%' }))
}

export function term(name: string, ...values: Child[]): HTMLElement {
  return html('div', {}, html('dt', {}, name), html('dd', {}, ...values))
}
