import { isObstacle } from '../../admin/advice.ts'
import type { Explanation, Incident, StoredVariant } from '../../admin/shapes.ts'
import { hintBlocks } from '../hints.ts'
import { type Fact, facts, pageWidth, paragraphs, wrapped } from '../terminal/layout.ts'
import { duration, size } from '../terminal/units.ts'

/** More would bury the hints, which name the header that splits the URL. */
const MOST_LISTED = 5

/** `twin` is what is known of the same URL under the other scheme, and `parts` of a template's first fragments. */
export function explanationReport(
  explanation: Explanation,
  { twin, parts = [] }: { twin?: Explanation | undefined; parts?: readonly Explanation[] } = {},
  width = pageWidth(),
): string[] {
  const { url, summary, route, key, variants, slices, fragments = [], last } = explanation
  // An incident that the summary speaks of is the answer. Any other is background, if it is worth a word at all.
  const cause = last && summary.includes(last.sentence) ? last : undefined
  const aside = last && !cause && (isObstacle(last.reason) || last.reason === 'stale-if-error') ? last : undefined
  const vary = variants.some(({ selected }) => selected) ? [] : [...new Set(variants.flatMap(({ vary }) => vary))]
  const where: Fact[] = [
    ['URL', url],
    ['Route', route ? routeLine(route) : 'none matches'],
    ['Key', key],
    ['File', slices && size(slices.size)],
    ['Hint', vary.length > 0 && `To ask about a stored variant, give its ${vary.join(', ')} with -H.`],
    ['See also', twin && `${twin.url}, which has a key of its own. ${twin.summary}`],
  ]
  const listed = variants.flatMap((variant, index) =>
    index < MOST_LISTED || variant.selected
      ? [variantLines(variant, variants.length > 1 ? `Variant ${index + 1}` : 'Stored response', width)]
      : [],
  )
  const more = variants.length - listed.length
  return paragraphs(
    wrapped(summary, width),
    cause ? facts(incidentFacts(cause), width) : [],
    facts(where, width),
    ...listed,
    more > 0 ? [`Other variants, not shown: ${more}. --json has them all.`] : [],
    parts.length > 0
      ? [
          'Fragments:',
          ...parts.flatMap((part) => [...wrapped(part.url, width, '  '), ...wrapped(part.summary, width, '    ')]),
        ]
      : [],
    fragments.length > parts.length
      ? [`Other fragments, not shown: ${fragments.length - parts.length}. --json lists them all.`]
      : [],
    aside
      ? ['A recent request went uncached:', ...facts([['Why', aside.sentence], ...incidentFacts(aside)], width, '  ')]
      : [],
    ...hintBlocks('What recent requests for this path show:', explanation, width),
  )
}

function routeLine({ name, upstream, target }: NonNullable<Explanation['route']>): string {
  return `${name}, which ${upstream.length > 0 ? `asks ${upstream.join(' or ')} for ${target}` : 'answers by itself'}`
}

function incidentFacts({ reason, remedy, headers, request }: Incident): Fact[] {
  return [
    ['Remedy', remedy],
    ['Headers', ...headers],
    ['Reason', request ? `${reason}, ${occasion(request)}` : reason],
  ]
}

function occasion({ method, status, secondsAgo, private: personal }: NonNullable<Incident['request']>): string {
  const request = method ? `a ${personal ? 'private ' : ''}${method} request` : 'an unreadable request for any URL'
  return `for ${request} that got status ${status}, ${secondsAgo < 1 ? 'just now' : `${duration(secondsAgo)} ago`}`
}

function variantLines(variant: StoredVariant, heading: string, width: number): string[] {
  const { selected, status, age, ttl, staleWhileRevalidate, staleIfError, kept, guessed, vary, tags, headers } = variant
  const { compression = null } = variant
  const freshness = ttl > 0 ? `fresh for another ${duration(ttl)}` : `stale for ${duration(-ttl)}`
  const grace = (seconds: number, when: string): string | false =>
    seconds > 0 && `${ttl > 0 ? 'then usable for' : 'usable for another'} ${duration(seconds)} ${when}`
  const rows: Fact[] = [
    ['Response', `${status}, ${size(variant.size)}, ${duration(age)} old`],
    [
      'Lifetime',
      freshness,
      grace(staleWhileRevalidate, 'during a refresh'),
      grace(staleIfError, 'if the backend fails'),
      kept > Math.max(ttl, 0) && `removed in ${duration(kept)}`,
      guessed && 'not set by the backend, so private requests do not get it',
    ],
    [
      'Encodings',
      compression !== null &&
        compression.stored !== 'identity' &&
        `stored as ${size(compression.storedSize)} of ${compression.stored}`,
      compression?.sentence ?? false,
    ],
    ['Varies on', vary.join(', ')],
    ['Tags', tags.join(', ')],
    ['Headers', ...headers],
  ]
  return [`${heading}, ${selected ? 'which this request gets' : 'not for this request'}:`, ...facts(rows, width, '  ')]
}
