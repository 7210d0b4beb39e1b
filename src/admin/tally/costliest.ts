import { detached } from '../../http/text.ts'

export interface Cost {
  readonly name: string
  requests: number
  milliseconds: number
}

interface Ranked extends Cost {
  /** What it may have cost before it was last let in. */
  readonly credit: number
}

const KEPT = 500

/**
 * The names that have cost the most, among any number, in bounded memory. This is the Space-Saving algorithm with
 * eviction in batches: a newcomer ranks as if it had cost as much as anything evicted, so a steady cheap one can rise.
 * The figures are what was seen, and so never too high.
 */
export class Costliest {
  #costs = new Map<string, Ranked>()
  #evicted = 0

  add(name: string, requests: number, milliseconds: number): void {
    const cost = this.#costs.get(name)
    if (cost) {
      cost.requests += requests
      cost.milliseconds += milliseconds
      return
    }
    if (this.#costs.size >= 2 * KEPT) this.#evict()
    const kept = detached(name)
    this.#costs.set(kept, { name: kept, requests, milliseconds, credit: this.#evicted })
  }

  /** In no order. */
  list(): Cost[] {
    return [...this.#costs.values()]
  }

  #evict(): void {
    const rank = ({ credit, milliseconds }: Ranked): number => credit + milliseconds
    const ranked = [...this.#costs.values()].sort((a, b) => rank(b) - rank(a))
    this.#evicted = rank(ranked[KEPT] as Ranked)
    this.#costs = new Map(ranked.slice(0, KEPT).map((cost) => [cost.name, cost]))
  }
}

/** With those of one name added up. */
export function costliestFirst(costs: readonly Cost[]): Cost[] {
  const byName = new Map<string, Cost>()
  for (const { name, ...more } of costs) {
    const { requests = 0, milliseconds = 0 } = byName.get(name) ?? {}
    byName.set(name, { name, requests: requests + more.requests, milliseconds: milliseconds + more.milliseconds })
  }
  return [...byName.values()].sort((a, b) => b.milliseconds - a.milliseconds || b.requests - a.requests)
}
