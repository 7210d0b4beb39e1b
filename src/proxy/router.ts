import { cacheableTarget } from '../cache/policy/key.ts'
import { type Target, urlTarget } from '../cache/policy/names.ts'
import { ANY_HOST, commonSpelling, spellingsOf } from '../cache/policy/spellings.ts'
import type { Pattern, Settings } from '../config/settings.ts'
import { detached } from '../http/text.ts'
import { type Locator, pathOf } from '../http/url.ts'
import { refusePromise } from './hook.ts'
import { anyPath, canJoin, leadingSegments } from './pattern.ts'
import type { ProxyRequest } from './proxy-request.ts'
import { Route } from './route.ts'

interface Node {
  readonly children: Map<string, Node>
  /** In order, the routes that a path which leads here could match. */
  readonly candidates: number[]
  /** For each candidate, an expression that it shares with its neighbours. If that fails, they all do. */
  sieves: readonly (RegExp | undefined)[]
}

const ROUTES_PER_SIEVE = 8
const MOST_HOSTS = 5000

/**
 * Finds the first route that matches. A tree of literal path segments narrows the candidates, and what each host matches
 * is remembered, so that a hit costs about the same with a hundred routes as with none.
 */
export class Router {
  /** The top level's settings. They take requests only if they have an upstream. */
  readonly top: Route
  readonly #routes: readonly Route[]
  readonly #fallback: Route | undefined
  readonly #root: Node = { children: new Map(), candidates: [], sieves: [] }
  readonly #hosts = new Map<string, Uint8Array>()

  constructor(top: Settings) {
    const { routes, upstream, purge, cache, buffering, headers, onUpstreamResponse, errorPage, compress, esi } = top
    const nameOf = (index: number): string => `routes[${index}]`
    this.#routes = routes.reduce(
      (earlier: Route[], route, index) => earlier.concat(new Route(route, earlier, nameOf(index), purge.tagHeaders)),
      [],
    )
    const settings = { cache, buffering, headers, onUpstreamResponse, errorPage, compress, esi }
    this.top = new Route(settings, [], 'top level', purge.tagHeaders)
    this.#fallback = upstream && this.top
    this.#routes.forEach(({ settings }, index) => {
      for (const pattern of settings.path ?? ['*'])
        addBelow(leadingSegments(pattern).reduce(childOf, this.#root), index)
    })
    this.#addSieves(this.#root)
  }

  get all(): readonly Route[] {
    return this.#fallback ? [...this.#routes, this.#fallback] : this.#routes
  }

  /** Throws if a predicate does. */
  match(request: ProxyRequest): Route | undefined {
    if (this.#routes.length === 0) return this.#fallback
    const path = pathOf(request.target)
    const coversHost = this.#coverage(request.host)
    const { candidates, sieves } = this.#nodeFor(path)
    let tried: RegExp | undefined
    let passed = false
    for (let i = 0; i < candidates.length; i++) {
      const index = candidates[i] as number
      const sieve = sieves[i]
      if (sieve && sieve !== tried) {
        tried = sieve
        passed = sieve.test(path)
      }
      if (coversHost[index] === 0 || (sieve && !passed)) continue
      const route = this.#routes[index] as Route
      const { method, when } = route.settings
      if (
        (!method || method.includes(request.method)) &&
        route.coversPath(path) &&
        (!when || holds(when(request.info())))
      )
        return route
    }
    return this.#fallback
  }

  /** A name for each target that a URL may be stored under, whichever spelling and route its requests take. */
  targetsOf({ host, target }: Locator): Target[] {
    const stored = new Set<string>()
    for (const spelling of spellingsOf(target))
      for (const kept of this.#storedTargets(host, spelling)) stored.add(kept).add(commonSpelling(kept))
    return [...stored].map((one) => urlTarget(host, one))
  }

  #storedTargets(host: string, target: string): string[] {
    const path = pathOf(target)
    const routes = this.#nodeFor(path)
      .candidates.map((index) => this.#routes[index] as Route)
      .filter((route) => route.coversPath(path) && (host === ANY_HOST || route.coversHost(host)))
    // In another spelling, a parameter escapes `ignoreQuery`.
    const targets = [target]
    for (const route of [...routes, this.#fallback])
      if (route?.cache) targets.push(cacheableTarget(target, route.cache))
    return targets
  }

  /** Routes for certain hosts are left out: their paths often match anything, and their hosts are quick to check. */
  #addSieves(node: Node): void {
    const pathsOf = (index: number): readonly Pattern[] => this.#routes[index]?.settings.path ?? []
    const sifted = node.candidates.filter(
      (index) => !this.#routes[index]?.settings.host && pathsOf(index).length > 0 && pathsOf(index).every(canJoin),
    )
    const sieves = new Map<number, RegExp>()
    while (sifted.length > 1) {
      const group = sifted.splice(0, ROUTES_PER_SIEVE)
      const sieve = anyPath(group.flatMap(pathsOf))
      for (const index of group) sieves.set(index, sieve)
    }
    node.sieves = node.candidates.map((index) => sieves.get(index))
    for (const child of node.children.values()) this.#addSieves(child)
  }

  #nodeFor(path: string): Node {
    let node = this.#root
    for (let start = 1; node.children.size > 0 && start <= path.length; ) {
      const slash = path.indexOf('/', start)
      const end = slash < 0 ? path.length : slash
      const child = node.children.get(path.slice(start, end))
      if (!child) break
      node = child
      start = end + 1
    }
    return node
  }

  #coverage(host: string): Uint8Array {
    let covered = this.#hosts.get(host)
    if (!covered) {
      covered = Uint8Array.from(this.#routes, (route) => Number(route.coversHost(host)))
      if (this.#hosts.size >= MOST_HOSTS) this.#hosts.clear()
      this.#hosts.set(detached(host), covered)
    }
    return covered
  }
}

function holds(answer: unknown): boolean {
  refusePromise(answer, "a route's `when`")
  return Boolean(answer)
}

function childOf(node: Node, segment: string): Node {
  const child = node.children.get(segment) ?? { children: new Map(), candidates: [...node.candidates], sieves: [] }
  node.children.set(segment, child)
  return child
}

function addBelow(node: Node, index: number): void {
  if (node.candidates.at(-1) !== index) node.candidates.push(index)
  for (const child of node.children.values()) addBelow(child, index)
}
