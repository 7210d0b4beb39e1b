import { byAdvice, HINT_TITLES } from '../admin/dashboard/hint-groups.ts'
import type { Hint } from '../admin/shapes.ts'
import { wrapped } from './terminal/layout.ts'
import { counted, duration } from './terminal/units.ts'

/** A block of lines for each piece of advice, with the names that it is for. A proxy of an older release has no hints. */
export function hintBlocks(heading: string, { hints = [] }: { hints?: readonly Hint[] }, width: number): string[][] {
  const blocks = byAdvice(hints).map(({ kind, sentence, remedy, members }) => [
    ...wrapped(`${HINT_TITLES[kind]}: ${sentence}`, width, '  '),
    ...wrapped(remedy, width, '  Remedy: '),
    ...members.map((hint) => costLine(hint, hint.name)),
  ])
  return blocks.length > 0 ? [[heading], ...blocks] : []
}

export function costLine(
  { backendSeconds, requests }: Pick<Hint, 'backendSeconds' | 'requests'>,
  name: string,
): string {
  return `  ${duration(backendSeconds).padStart(11)} ${counted(requests, 'request').padStart(16)}  ${name}`
}
