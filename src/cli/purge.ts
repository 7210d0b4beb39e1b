import { xkeys } from '../cache/tags.ts'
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
    const stray = operands.find((operand) => !/[./:]|^localhost$/.test(operand))
    if (stray) throw new SetupError(`"${stray}" is not a URL. Each tag needs its own --tag, and everything is --all`)
    const starred = (url: string): boolean => url.endsWith('/*')
    const wanted = {
      urls: operands.filter((url) => !starred(url)).map(withScheme),
      prefixes: [...operands.filter(starred), ...(repeated.prefix ?? [])].map((url) =>
        withScheme(url.replace(/\/\*$/, '/')),
      ),
      // A tag may hold a comma or space, and so may a list of tags. Purging too much is the safe mistake.
      tags: [...new Set(repeated.tag?.flatMap((tag) => [tag, ...xkeys(tag)]))],
      all: 'all' in flags,
      soft: 'soft' in flags,
    }
    const targets = [
      ...wanted.urls,
      ...wanted.prefixes.map((prefix) => `${prefix}*`),
      ...wanted.tags.map((tag) => `tag "${tag}"`),
    ]
    if (!wanted.all && targets.length === 0) {
      throw new SetupError('nothing to purge. Give a URL, --tag, --prefix or --all')
    }
    const result = await withAdmin(args, (admin) => admin.purge(wanted))
    const done = `${wanted.soft ? 'Marked stale' : 'Purged'}: ${wanted.all ? 'everything' : targets.join(', ')}`
    const sentence =
      result.state === 'done' ? done : `${done}\nThis holds on this instance. The others follow when the store is back.`
    console.log('json' in flags ? JSON.stringify(result) : sentence)
  },
}

/** Purges ignore the scheme, so it need not be typed. */
function withScheme(url: string): string {
  if (url.includes('://') || url.startsWith('/')) return url
  return `${/^[^/]*:443(?:\/|$)/.test(url) ? 'https' : 'http'}://${url}`
}
