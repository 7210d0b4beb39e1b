import { hash } from 'node:crypto'
import { REWRITE_VARIABLE } from '../config/route.ts'
import type { Buffering, CacheSettings, RouteSettings, UpstreamSettings } from '../config/settings.ts'
import { Failure } from '../http/failure.ts'
import { type Locator, resolveDotSegments, splitTarget } from '../http/url.ts'
import { capturesOf, compilePattern } from './pattern.ts'

/** Which requests go where, and how they are treated on the way. */
export class Route {
  /** Where it stands in the configuration. */
  readonly name: string
  readonly cache: CacheSettings | false
  readonly buffering: Buffering
  readonly settings: RouteSettings
  /** Keeps its entries apart from those of routes that might answer the same URL differently. */
  readonly partition: string
  readonly #hosts: readonly RegExp[] | undefined
  readonly #paths: readonly RegExp[] | undefined

  /** `earlier` is the routes before it. */
  constructor(settings: RouteSettings, earlier: readonly Route[], name: string) {
    this.name = name
    this.settings = settings
    this.cache = settings.cache
    this.buffering = settings.buffering
    this.partition = partitionOf(settings, earlier)
    this.#hosts = settings.host?.map((pattern) => compilePattern(pattern, '.'))
    this.#paths = settings.path?.map((pattern) => compilePattern(pattern, '/'))
  }

  /** A pattern without a port matches any. */
  coversHost(host: string): boolean {
    return this.#hosts?.some((expression) => expression.test(hostname(host)) || expression.test(host)) ?? true
  }

  coversPath(path: string): boolean {
    if (!this.#paths) return true
    for (const expression of this.#paths) if (expression.test(path)) return true
    return false
  }

  /** The target that the upstream gets. The client's query follows any that the rewrite has. */
  upstreamTarget({ host, target }: Locator): string {
    const { rewrite, host: hosts, path: paths } = this.settings
    if (rewrite === undefined) return target
    const [path, search] = splitTarget(target)
    const captures = {
      ...capturesOf(hosts, this.#hosts, host),
      ...capturesOf(hosts, this.#hosts, hostname(host)),
      ...capturesOf(paths, this.#paths, path),
    }
    const queryAt = splitTarget(rewrite)[0].length
    const filled = rewrite.replace(REWRITE_VARIABLE, (_, name, number, offset: number) => {
      const text = captures[name ?? number ?? '*'] ?? ''
      return offset > queryAt ? text.replace(/[&=+;]/g, encodeURIComponent) : text
    })
    // A capture can be part of a segment, so `/img-..` could still become `/files/..`.
    if (resolveDotSegments(filled) !== filled) throw new Failure('bad-request', 'the rewritten path has a dot segment')
    return filled.includes('?') && search !== '' ? `${filled}&${search.slice(1)}` : filled + search
  }
}

function hostname(host: string): string {
  return host.replace(/\.?(?::\d+)?$/, '')
}

/** From what the route does and not from its place in the list, so that it outlasts edits to other routes. */
function partitionOf(
  { upstream, rewrite, cache, when, method, host, path }: RouteSettings,
  earlier: readonly Route[],
): string {
  // Only if more than the URL chooses the route can two sets of cache settings meet on one URL.
  const conditional = when || method ? [when, method, cache] : undefined
  const traits = [upstream && identityOf(upstream), rewrite && [rewrite, host, path], conditional]
  if (traits.every((trait) => trait === undefined)) return ''
  const text = JSON.stringify(traits, (_, value) =>
    typeof value === 'function' || value instanceof RegExp ? String(value) : value,
  )
  const name = `route=${hash('sha256', text, 'base64url').slice(0, 16)}`
  // Functions from one factory read the same and act differently.
  return conditional ? `${name}.${earlier.filter(({ partition }) => partition.startsWith(name)).length}` : name
}

function identityOf({ servers, preserveHost, tls }: UpstreamSettings): unknown {
  return [servers.map(String).sort(), preserveHost, tls?.servername]
}
