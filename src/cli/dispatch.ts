import { createRequire } from 'node:module'
import { suggestion } from '../config/nearest.ts'
import { SetupError } from '../config/setup-error.ts'
import { describeOptions, type Options, parseArguments } from './arguments.ts'
import { check } from './check.ts'
import type { Command } from './command.ts'
import { explain } from './explain.ts'
import { purge } from './purge.ts'
import { run } from './run.ts'
import { stats } from './stats.ts'
import { suggest } from './suggest.ts'
import { warn } from './terminal/print.ts'
import { warm } from './warm.ts'

// Each of these only describes its command, and imports the work when it is run.
const COMMANDS = new Map(Object.entries({ check, explain, purge, stats, suggest, warm }))

const COMMON_OPTIONS: Options = {
  help: { short: 'h', help: 'show this help' },
  version: { short: 'v', help: 'show the version' },
}

async function main(argv: readonly string[]): Promise<void> {
  const everyOption = Object.assign({}, COMMON_OPTIONS, ...[run, ...COMMANDS.values()].map(({ options }) => options))
  const [name] = parseArguments(argv, everyOption).operands
  const command = name === undefined ? run : COMMANDS.get(name)
  if (!command) throw new SetupError(`unknown command "${name}". ${adviceFor(name as string)}`)
  const args = parseArguments(argv, { ...command.options, ...COMMON_OPTIONS })
  args.operands.shift()

  if ('help' in args.flags) console.log(help(command))
  else if ('version' in args.flags) console.log(createRequire(import.meta.url)('larder-proxy/package.json').version)
  else if (args.operands.length > 0 && !command.takesOperands) throw new SetupError(`unexpected "${args.operands[0]}"`)
  else await command.run(args)
}

function adviceFor(operand: string): string {
  if (/\.(?:[mc]?[jt]s|json)$/.test(operand)) return 'To name a config file, use --config.'
  return operand.includes(':') ? 'To name the backend, use --upstream.' : suggestion(operand, [...COMMANDS.keys()])
}

function help(command: Command): string {
  const listed = command === run ? [run, ...COMMANDS.values()] : [command]
  const width = Math.max(...listed.map(({ usage }) => usage.length))
  return `Larder, an HTTP caching reverse proxy

Usage:
${listed.map(({ usage, summary }) => `  larder ${usage.padEnd(width)}  ${summary}`).join('\n')}

Options:
${describeOptions({ ...command.options, ...COMMON_OPTIONS })}

A setting's flag has a variable too, such as LARDER_UPSTREAM. Flags beat variables, which beat the file.`
}

/** Runs the command that the arguments name, and ends the process. */
export async function dispatch(argv: readonly string[]): Promise<void> {
  try {
    await main(argv)
  } catch (error) {
    if (!(error instanceof SetupError)) throw error
    await warn(error.message)
    process.exitCode = 1
  }
  // A config file may have left a timer or a connection of its own behind.
  setTimeout(() => process.exit(), 100).unref()
}
