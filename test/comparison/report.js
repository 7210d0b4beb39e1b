import { KINDS } from './differences.js'
import { MARKERS } from './response.js'

/** As JSON in ASCII, since some bytes would act on a terminal. */
export const quoted = (value) =>
  JSON.stringify(value).replace(/[^ -~]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)

function describeOutcome({ served, shared, whole, status, body, markers, faults }) {
  const invalid = faults.length > 0 ? ` (${[...new Set(faults)].join('; ')})` : ''
  if (!served) return `${whole ? `its own ${status}` : 'broken off'}${invalid}`
  const fields = MARKERS.flatMap((name, index) =>
    markers[index] === undefined ? [] : `${name}=${quoted(markers[index])}`,
  )
  return `${shared ? 'shared ' : ''}${[status, quoted(body), ...fields].join(' ')}${invalid}`
}

/** The parts that differ from a plain exchange, and what each proxy made of each visit. */
export function describeCase(parts, observation) {
  const lines = observation.map(({ name, outcomes }) => {
    const first = describeOutcome(outcomes[0])
    const later = outcomes.slice(1).map((outcome) => describeOutcome(outcome).replace(first, 'again'))
    return `  ${name.padEnd(8)}${[first, ...later].join(' | ')}`
  })
  return [quoted(parts), ...lines].join('\n')
}

export const describe = ({ kind, parts, observation }) => `${KINDS[kind]}: ${describeCase(parts, observation)}`
