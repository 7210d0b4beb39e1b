import { ADMIN_OPTIONS, type Command } from './command.ts'
import { HEADER_OPTION } from './headers.ts'

const DEFAULT_CONCURRENCY = '4'

export const warm: Command = {
  usage: 'warm [URL...] [options]',
  summary: 'fill the cache from URLs, a list or a sitemap',
  options: {
    file: {
      value: 'FILE',
      short: 'f',
      repeatable: true,
      help: 'a list with one URL on each line; - is standard input',
    },
    sitemap: { value: 'FILE|URL', short: 's', repeatable: true, help: 'a sitemap or sitemap index, gzipped or not' },
    concurrency: { value: 'N', help: `fetches at a time (default: ${DEFAULT_CONCURRENCY})` },
    header: HEADER_OPTION,
    ...ADMIN_OPTIONS,
  },
  takesOperands: true,
  async run(args) {
    const { runWarm } = await import('./warm/run.ts')
    await runWarm({ ...args, flags: { concurrency: DEFAULT_CONCURRENCY, ...args.flags } })
  },
}
