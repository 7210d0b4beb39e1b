import { ADMIN_OPTIONS, type Command } from './command.ts'
import { HEADER_OPTION } from './headers.ts'

export const explain: Command = {
  usage: 'explain URL [options]',
  summary: 'tell whether a URL is cached, and if not, why',
  options: {
    header: HEADER_OPTION,
    fetch: { help: 'fetch it through the proxy first' },
    ...ADMIN_OPTIONS,
  },
  takesOperands: true,
  run: async (args) => (await import('./explain/run.ts')).runExplain(args),
}
