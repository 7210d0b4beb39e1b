import { ADMIN_OPTIONS, type Command, withAdmin } from './command.ts'
import { print, printJson } from './terminal/print.ts'

export const suggest: Command = {
  usage: 'suggest [options]',
  summary: 'print the safe settings that would save the backend most time',
  options: ADMIN_OPTIONS,
  async run(args) {
    const suggestions = await withAdmin(args, (admin) => admin.suggest())
    if ('json' in args.flags) return printJson(suggestions)
    const { suggestionsReport } = await import('./suggest/report.ts')
    await print(suggestionsReport(suggestions))
  },
}
