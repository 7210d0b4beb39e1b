import { ADMIN_OPTIONS, type Command, withAdmin } from './command.ts'
import { outages } from './outages.ts'
import { print, printJson } from './terminal/print.ts'

export const suggest: Command = {
  usage: 'suggest [options]',
  summary: 'print the safe settings that would save the backend most time',
  options: ADMIN_OPTIONS,
  async run(args) {
    if ('json' in args.flags) return printJson(await withAdmin(args, (admin) => admin.suggest()))
    const [suggestions, stats] = await withAdmin(args, (admin) => Promise.all([admin.suggest(), admin.stats()]))
    const { suggestionsReport } = await import('./suggest/report.ts')
    await print([...outages(stats), ...suggestionsReport(suggestions)])
  },
}
