import { STATUS_CODES } from '../../http/node-http.ts'
import { listed, pageWidth, paragraphs, wrapped } from '../terminal/layout.ts'
import { count, counted, duration } from '../terminal/units.ts'
import type { InputFault } from './collection.ts'
import type { Summary } from './summary.ts'
import type { Warmed } from './warm-url.ts'

const MOST_EXAMPLES = 3
const MOST_FAULTS = 20

const LABELS: Record<keyof Summary['counts'], string> = {
  stored: 'stored',
  cached: 'cached already',
  'not-stored': 'not stored',
  redirect: 'redirected',
  'error-status': 'with an error status',
  failed: 'failed',
  unfinished: 'not done, as the run stopped',
}

export function faultLines(faults: readonly InputFault[]): string[] {
  const lines = faults
    .slice(0, MOST_FAULTS)
    .map(({ source, line, message }) => `${source}${line === null ? '' : `, line ${line}`}: ${message}`)
  const rest = faults.length - lines.length
  return rest > 0 ? [...lines, `and ${counted(rest, 'more fault')} in the input; --json lists them`] : lines
}

export function warmReport(summary: Summary, width = pageWidth()): string[] {
  const { total, duplicates, seconds, counts, faults, urls } = summary
  const tally = (Object.keys(LABELS) as (keyof typeof LABELS)[])
    .filter((kind) => counts[kind] > 0)
    .map((kind) => `  ${count(counts[kind]).padStart(count(total).length)} ${LABELS[kind]}`)
  const skipped = listed(
    duplicates > 0 && counted(duplicates, 'duplicate'),
    faults.length > 0 && `${counted(faults.length, 'fault')} in the input`,
  )
  const warm = counts.cached + urls.filter(({ result, reason }) => result === 'stored' && !reason).length
  const head = [
    `${count(warm)} of ${counted(total, 'URL')} warm after ${duration(seconds)}`,
    ...tally,
    ...(skipped ? [`Passed over: ${skipped}`] : []),
  ]
  const blocks = groupsOf(urls).map(([title, members]) => [
    `${title} (${counted(members.length, 'URL')})`,
    ...explanationOf(members[0] as Warmed, summary).flatMap(([lead, text]) => wrapped(text, width, `  ${lead}`)),
    ...examples(members),
  ])
  return paragraphs(head, ...blocks)
}

/** The URLs that need a word, by their heading: in the order of the tally, and then the largest group first. */
function groupsOf(urls: readonly Warmed[]): [title: string, members: Warmed[]][] {
  const groups = new Map<string, Warmed[]>()
  for (const warmed of urls) {
    const title = titleOf(warmed)
    if (!title) continue
    if (!groups.has(title)) groups.set(title, [])
    groups.get(title)?.push(warmed)
  }
  const rank = ([first]: Warmed[]): number => Object.keys(LABELS).indexOf(first?.result ?? '')
  return [...groups].sort(([, a], [, b]) => rank(a) - rank(b) || b.length - a.length)
}

function titleOf({ result, status = 0, reason, vary }: Warmed): string | undefined {
  if (result === 'not-stored') return `Not stored: ${reason}`
  if (result === 'redirect') return 'Redirected'
  if (result === 'error-status') return `Status ${status} ${STATUS_CODES[status] ?? ''}`.trim()
  if (result === 'failed') return reason ? `Failed: ${reason}` : 'Failed'
  if (reason) return `Stored, but ${reason}`
  return vary && `Warm for some visitors only: varies on ${vary.join(', ')}`
}

function explanationOf({ result, reason, vary }: Warmed, { advice }: Summary): [lead: string, text: string][] {
  if (result === 'redirect') return [['', 'Redirects are not followed. List the URLs that they lead to.']]
  if (vary && !reason)
    return [['', 'A visitor who sends another value gets a miss. Warm again for each common one, with -H.']]
  const found = advice.find((candidate) => candidate.reason === reason)
  if (!found) return []
  return [
    ['', found.sentence],
    ['Remedy: ', found.remedy],
  ]
}

function examples(members: readonly Warmed[]): string[] {
  const lines = members
    .slice(0, MOST_EXAMPLES)
    .map(({ url, location, error }) => `    ${url}${location ? ` -> ${location}` : ''}${error ? ` (${error})` : ''}`)
  const rest = members.length - lines.length
  return rest > 0 ? [...lines, `    and ${count(rest)} more; --json lists them`] : lines
}
