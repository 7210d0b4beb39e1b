import { CONFIG_OPTIONS, type Command, load } from './command.ts'

export const run: Command = {
  usage: '[options]',
  summary: 'run the proxy',
  options: CONFIG_OPTIONS,
  run: async (args) => (await import('../process/serve.ts')).serve(() => load(args)),
}
