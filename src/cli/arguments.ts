import { parseArgs } from 'node:util'
import { suggestion } from '../config/nearest.ts'
import { SetupError } from '../config/setup-error.ts'

export interface Option {
  /** What its value is called in the help. Without it, the option is a switch. */
  readonly value?: string
  readonly short?: string
  readonly repeatable?: boolean
  readonly help: string
}

export type Options = Readonly<Record<string, Option>>

export interface Arguments {
  /** The last value of each option; an empty one for a switch. */
  readonly flags: Record<string, string>
  /** Every value of each option. */
  readonly repeated: Record<string, string[]>
  readonly operands: string[]
}

export function parseArguments(args: readonly string[], options: Options): Arguments {
  const entries = Object.entries(options).map(([name, { value, short }]) => {
    return [name, { type: value ? 'string' : 'boolean', ...(short && { short }) } as const] as const
  })
  const { tokens } = parseArgs({ args: [...args], options: Object.fromEntries(entries), strict: false, tokens: true })
  const found: Arguments = { flags: {}, repeated: {}, operands: [] }
  for (const token of tokens) {
    if (token.kind === 'positional') found.operands.push(token.value)
    if (token.kind !== 'option') continue
    const { name, rawName, value, inlineValue } = token
    const option = Object.hasOwn(options, name) ? options[name] : undefined
    if (!option) {
      const names = Object.keys(options).map((known) => `--${known}`)
      throw new SetupError(`unknown option ${rawName}. ${suggestion(rawName, names)}`)
    }
    if (option.value && (!value || (!inlineValue && value.startsWith('--')))) {
      throw new SetupError(`${rawName} needs a value: ${rawName} ${option.value}`)
    }
    if (!option.value && value !== undefined) throw new SetupError(`${rawName} takes no value`)
    if (name in found.flags && option.value && !option.repeatable) throw new SetupError(`${rawName} is given twice`)
    found.flags[name] = value ?? ''
    found.repeated[name] = [...(found.repeated[name] ?? []), value ?? '']
  }
  return found
}

export function describeOptions(options: Options): string {
  const rows = Object.entries(options).map(([name, { value, short, help }]) => {
    return [`${short ? `-${short}, ` : '    '}--${name}${value ? ` ${value}` : ''}`, help] as const
  })
  const width = Math.max(...rows.map(([usage]) => usage.length))
  return rows.map(([usage, help]) => `  ${usage.padEnd(width)}  ${help}`).join('\n')
}
