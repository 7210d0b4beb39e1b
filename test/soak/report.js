import { markdownTable } from '../../scripts/table.js'
import { PROMISES } from './tally.js'

const TABLES = {
  requests: 'Requests',
  answers: 'Answers',
  encodings: 'Encodings',
  faults: 'Faults',
  allowed: 'Allowances used',
}

export function reportOf({ options, instances, times, tally, levels, peaks }) {
  const { store, workers, seed, broken } = options
  const counts = Object.entries(TABLES)
    .map(([table, title]) => [title, Object.entries(tally.counts[table]).sort(([a], [b]) => a.localeCompare(b))])
    .filter(([, rows]) => rows.length > 0)
  const violations = Object.entries(PROMISES).map(([number, name]) => [`${number}. ${name}`, tally.violations[number]])
  // One example is enough of what was done on purpose.
  const example = tally.details.find(({ promise }) => `${promise}` === broken)
  const details = tally.details.filter((detail) => `${detail.promise}` !== broken || detail === example)
  return [
    `## ${store}${broken ? `, with promise ${broken} broken on purpose` : ''}`,
    `Instances: ${instances}. Workers in each: ${workers}. Seed: ${seed}. ` +
      `It ran for ${times.seconds.toFixed(0)} s at ${(times.actions / times.seconds).toFixed(0)} actions a second, ` +
      `and its processes lost ${times.lost.toFixed(0)} s to the machine.`,
    ...(times.lost > times.seconds / 2
      ? ['The machine was overloaded, so limits in time were far wider than usual.']
      : []),
    ...counts.map(([title, rows]) => markdownTable([title, 'Count'], rows)),
    markdownTable(['Level', 'Early', 'Late', 'Limit'], levels),
    markdownTable(['RSS in MB', 'Peak', 'Limit'], peaks),
    markdownTable(['Promise', 'Violations'], violations),
    ...details.map(({ promise, text, events }) => [`Promise ${promise}: ${text}`, ...events].join('\n    ')),
  ].join('\n\n')
}

/** A run passes if the promises with violations are exactly those that were broken on purpose. */
export function verdictOf({ options: { store, broken }, tally }) {
  const violated = Object.keys(PROMISES).filter((promise) => tally.violations[promise] > 0)
  const passed = violated.join() === (broken ?? '')
  const found = violated.length > 0 ? `violations of ${violated.join(', ')}` : 'no violations'
  return { passed, text: `${passed ? 'ok' : 'FAILED'}: ${store}${broken ? `, --break ${broken}` : ''}: ${found}` }
}
