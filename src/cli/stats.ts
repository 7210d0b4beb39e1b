import { ADMIN_OPTIONS, type Command, withAdmin } from './command.ts'
import { print, printJson } from './terminal/print.ts'

export const stats: Command = {
  usage: 'stats [options]',
  summary: 'show how well a running proxy caches, and what costs most',
  options: ADMIN_OPTIONS,
  async run(args) {
    const figures = await withAdmin(args, (admin) => admin.stats())
    if ('json' in args.flags) return printJson(figures)
    const { statsReport } = await import('./stats/report.ts')
    await print(statsReport(figures))
  },
}
