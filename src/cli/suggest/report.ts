import type { Suggestion, Suggestions } from '../../admin/shapes.ts'
import { asConfigFile } from '../../config/print.ts'
import { facts, pageWidth, paragraphs, wrapped } from '../terminal/layout.ts'
import { counted, duration, percent } from '../terminal/units.ts'

export function suggestionsReport(all: Suggestions, width = pageWidth()): string[] {
  const { requests, backendSeconds, suggestions, config, withheld } = all
  const basis =
    requests === 0
      ? 'No request has reached the backend lately. Send some traffic through Larder, and ask again.'
      : `The backend has lately spent ${duration(backendSeconds)} on ${counted(requests, 'request')}.`
  if (suggestions.length === 0) {
    const nothing =
      'No setting is both safe and of use for this traffic. `larder stats` shows what else keeps it out of the cache.'
    return paragraphs(wrapped(basis, width), wrapped(withheld ?? (requests > 0 ? nothing : ''), width))
  }
  const flags = suggestions.map((suggestion) => suggestion.flags)
  return paragraphs(
    wrapped(basis, width),
    wrapped(withheld ?? '', width),
    ...suggestions.map((suggestion, index) => [
      ...wrapped(suggestion.sentence, width, `${index + 1}. `),
      ...facts(
        [
          ['Set', ...assignments(suggestion.settings, '')],
          ['Gain', gainOf(suggestion, backendSeconds)],
          ['Risk', suggestion.risk],
        ],
        width,
        '   ',
      ),
    ]),
    ['To follow this, add to your config file:', '', ...asConfigFile(config).split('\n')],
    flags.includes(null) ? [] : [`Or start Larder with: ${flags.join(' ')}`],
  )
}

function assignments(settings: object, prefix: string): string[] {
  return Object.entries(settings).flatMap(([key, value]) =>
    typeof value === 'object' && !Array.isArray(value)
      ? assignments(value, `${prefix}${key}.`)
      : `${prefix}${key}: ${[value].flat().join(', ')}`,
  )
}

function gainOf({ gain }: Suggestion, whole: number): string {
  if (gain.requests === 0) return 'no backend time on the traffic so far'
  const share = whole > 0 ? `, ${percent(Math.min(gain.backendSeconds / whole, 1))} of its work` : ''
  return `about ${duration(gain.backendSeconds)} of backend time${share}, in ${counted(gain.requests, 'request')}`
}
