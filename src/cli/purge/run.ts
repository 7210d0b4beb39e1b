import { xkeys } from '../../cache/policy/tags.ts'
import { SetupError } from '../../config/setup-error.ts'
import type { Arguments } from '../arguments.ts'
import { withAdmin } from '../command.ts'
import { print, printJson } from '../terminal/print.ts'
import { resemblesUrl, withScheme } from '../typed-url.ts'

export async function runPurge(args: Arguments): Promise<void> {
  const { flags, repeated, operands } = args
  const stray = operands.find((operand) => !resemblesUrl(operand))
  if (stray) throw new SetupError(`"${stray}" is not a URL. Each tag needs its own --tag, and everything is --all`)
  const path = [...operands, ...(repeated.path ?? [])].find((url) => url.startsWith('/'))
  if (path) throw new SetupError(`"${path}" has no host. Write it as visitors ask for it, such as example.com${path}`)
  const starred = (url: string): boolean => url.endsWith('/*')
  const wanted = {
    urls: operands.filter((url) => !starred(url)).map(withScheme),
    paths: (repeated.path ?? []).map(withScheme),
    prefixes: [...operands.filter(starred), ...(repeated.prefix ?? [])].map((url) =>
      withScheme(url.replace(/\/\*$/, '/')),
    ),
    // A tag may hold a comma or space, and so may a list of tags. Purging too much is the safe mistake.
    tags: [...new Set(repeated.tag?.flatMap((tag) => [tag, ...xkeys(tag)]))],
    all: 'all' in flags,
    soft: 'soft' in flags,
    refetch: 'refetch' in flags || undefined,
  }
  const targets = [
    ...wanted.urls,
    ...wanted.paths.map((url) => `${url} with any query`),
    ...wanted.prefixes.map((prefix) => `${prefix}*`),
    ...wanted.tags.map((tag) => `tag "${tag}"`),
  ]
  if (!wanted.all && targets.length === 0) {
    throw new SetupError('nothing to purge. Give a URL, --path, --tag, --prefix or --all')
  }
  // An instance that does not know `paths` refuses even an empty list.
  const paths = wanted.paths.length > 0 ? wanted.paths : undefined
  const result = await withAdmin(args, (admin) => admin.purge({ ...wanted, paths }))
  const done = `${wanted.soft ? 'Marked stale' : 'Purged'}: ${wanted.all ? 'everything' : targets.join(', ')}`
  const pending = 'This holds on this instance. The others follow when the store is back.'
  const refetching = 'The most valuable of those that are in memory are fetched again in the background.'
  const lines = [done, ...(result.state === 'done' ? [] : [pending]), ...(wanted.refetch ? [refetching] : [])]
  await ('json' in flags ? printJson(result) : print(lines))
}
