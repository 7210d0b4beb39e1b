import { SetupError } from '../config/setup-error.ts'
import { ADMIN_OPTIONS, type Command, withAdmin } from './command.ts'

export const purge: Command = {
  usage: 'purge [URL...] [options]',
  summary: 'purge a running proxy by URL, tag or prefix',
  options: {
    tag: { value: 'TAG', short: 't', repeatable: true, help: 'everything with this tag' },
    prefix: { value: 'URL', short: 'p', repeatable: true, help: 'everything below this URL, which ends in a slash' },
    all: { help: 'everything' },
    soft: { help: 'mark stale instead of removing' },
    ...ADMIN_OPTIONS,
  },
  takesOperands: true,
  async run(args) {
    const { flags, repeated, operands } = args
    const [urls, prefixes] = [operands, repeated.prefix ?? []].map((list) => list.map(withScheme))
    const wanted = { urls, prefixes, tags: repeated.tag, all: 'all' in flags, soft: 'soft' in flags }
    if (!wanted.all && !wanted.tags && !urls?.length && !prefixes?.length) {
      throw new SetupError('nothing to purge. Give a URL, --tag, --prefix or --all')
    }
    const result = await withAdmin(args, (admin) => admin.purge(wanted))
    const done = wanted.soft ? 'Marked stale' : 'Purged'
    const sentence =
      result.state === 'done' ? `${done}.` : `${done} on this instance. The others follow when the store is back.`
    console.log('json' in flags ? JSON.stringify(result) : sentence)
  },
}

/** Purges ignore the scheme, so it need not be typed. */
function withScheme(url: string): string {
  return url.includes('://') || url.startsWith('/') ? url : `http://${url}`
}
