import { ScriptError } from '../scripts/lifecycle.js'

export function wholeNumber(flags, name, max) {
  const number = Number(flags[name])
  if (Number.isInteger(number) && number >= 1 && number <= max) return number
  throw new ScriptError(`--${name} takes a whole number from 1 to ${max}.`)
}

/** A comma-separated choice among `known`; all of them when the flag is absent. */
export function choices(flags, name, known) {
  const chosen = flags[name]?.split(',') ?? known
  if (chosen.every((choice) => known.includes(choice))) return [...new Set(chosen)]
  throw new ScriptError(`--${name} takes a comma-separated list of: ${known.join(', ')}.`)
}

export const words = (flags, name) => flags[name]?.split(/\s+/).filter(Boolean) ?? []
