import type { AdminClient } from '../../admin/client.ts'
import { FETCHES_AT_ONCE } from '../../admin/fetches/fetches.ts'
import { SetupError } from '../../config/setup-error.ts'
import type { Arguments } from '../arguments.ts'
import { withAdmin } from '../command.ts'
import { type Headers, parseHeaders } from '../headers.ts'
import { catchInterruption } from '../terminal/interruption.ts'
import { print, printJson, warn } from '../terminal/print.ts'
import { progressBar, withStatusLine } from '../terminal/progress.ts'
import { counted } from '../terminal/units.ts'
import { Collection } from './collection.ts'
import { download } from './download.ts'
import { isLocalFile, STDIN } from './local-file.ts'
import { faultLines, warmReport } from './report.ts'
import { summarise } from './summary.ts'
import { warmAll } from './warm-all.ts'
import { warmUrl } from './warm-url.ts'

interface Input {
  readonly urls: readonly string[]
  readonly documents: readonly string[]
}

export async function runWarm(args: Arguments): Promise<void> {
  const concurrency = concurrencyOf(args.flags.concurrency ?? '')
  const headers = parseHeaders(args.repeated.header)
  const input = inputOf(args)

  await withAdmin(args, async (admin) => {
    const collection = await collect(admin, input, headers)
    const { urls, faults } = collection
    await warn(...faultLines(faults), ...sitemapHints(input.urls))
    if (urls.size === 0 && faults.length === 0) throw new SetupError('nothing to warm: the input has no URLs')

    const began = performance.now()
    const seconds = (): number => Math.round(performance.now() - began) / 1000
    let done = 0
    const interruption = catchInterruption()
    const { warmed, stopped } = await withStatusLine(
      () => progressBar(done, urls.size, seconds()),
      () => warmAll([...urls], concurrency, (url) => warmUrl(admin, url, headers).finally(() => done++), interruption),
    )
    if (stopped && warmed.length === 0) throw stopped

    const summary = summarise(collection, warmed, seconds())
    if ('json' in args.flags) await printJson(summary)
    else if (urls.size > 0) await print(warmReport(summary))
    if (stopped) throw stopped
    if (interruption.aborted) process.exitCode = interruption.reason
    else if (faults.length > 0 || summary.counts.failed > 0) process.exitCode = 1
  })
}

function concurrencyOf(written: string): number {
  if (/^[1-9]\d*$/.test(written) && Number(written) <= FETCHES_AT_ONCE) return Number(written)
  throw new SetupError(`--concurrency: expected a whole number from 1 to ${FETCHES_AT_ONCE}, but got "${written}"`)
}

function inputOf({ operands, repeated: { file = [], sitemap = [] } }: Arguments): Input {
  const urls = operands.filter((operand) => operand !== STDIN)
  const misplaced = urls.find(isLocalFile)
  if (misplaced) throw new SetupError(`"${misplaced}" is a file. To warm the URLs in it, use --file or --sitemap`)
  const documents = [...new Set([...operands.filter((operand) => operand === STDIN), ...file, ...sitemap])]
  if (urls.length > 0 || documents.length > 0) return { urls, documents }
  if (process.stdin.isTTY) throw new SetupError('nothing to warm. Give URLs, --file or --sitemap, or pipe a list in')
  return { urls, documents: [STDIN] }
}

async function collect(admin: AdminClient, { urls, documents }: Input, headers: Headers): Promise<Collection> {
  const collection: Collection = new Collection((url) =>
    withStatusLine(
      () => `${counted(collection.urls.size, 'URL')} so far. Reading ${url}`,
      () => download(admin, url, headers),
    ),
  )
  await collection.addArguments(urls)
  for (const place of documents) await collection.addDocument(place)
  return collection
}

function sitemapHints(urls: readonly string[]): string[] {
  const sitemap = urls.find((url) => /sitemap[^/]*\.xml(?:\.gz)?$/i.test(url))
  return sitemap ? [`${sitemap} is warmed as a page. To warm the pages that it lists, use --sitemap`] : []
}
