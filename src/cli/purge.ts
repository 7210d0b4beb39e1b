import { ADMIN_OPTIONS, type Command } from './command.ts'

export const purge: Command = {
  usage: 'purge [URL...] [options]',
  summary: 'purge a running proxy by URL, path, tag or prefix',
  options: {
    path: { value: 'URL', repeatable: true, help: 'this URL with any query, or none' },
    tag: { value: 'TAG', short: 't', repeatable: true, help: 'everything with this tag' },
    prefix: { value: 'URL', short: 'p', repeatable: true, help: 'everything below this URL, which ends in a slash' },
    all: { help: 'everything' },
    soft: { help: 'mark stale instead of removing' },
    refetch: { help: 'fetch the most valuable of the purged responses again' },
    ...ADMIN_OPTIONS,
  },
  takesOperands: true,
  run: async (args) => (await import('./purge/run.ts')).runPurge(args),
}
