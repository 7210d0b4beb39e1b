import { accessSync, constants, statSync } from 'node:fs'
import { dirname } from 'node:path'
import { parseArgs } from 'node:util'
import { runScript, ScriptError } from '../scripts/lifecycle.js'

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

/** Checked at once, so that a long run does not end in a file that cannot be written. */
export function fileToWrite(flags, name) {
  const path = flags[name]
  if (path === undefined) return undefined
  try {
    const existing = statSync(path, { throwIfNoEntry: false })
    if (path === '' || path.endsWith('/') || existing?.isDirectory()) throw new Error('this is not the name of a file')
    accessSync(existing ? path : dirname(path), constants.W_OK)
    return path
  } catch (error) {
    throw new ScriptError(`--${name} takes a file that can be written: ${error.message}.`)
  }
}

/** Runs a script that takes these flags, and --help. */
export function runWithFlags(usage, options, main) {
  runScript(async () => {
    const { values: flags } = parseArgs({ options: { ...options, help: { type: 'boolean' } } })
    if (!flags.help) return main(flags)
    console.log(usage)
    return 0
  })
}
