import { hash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { type Cache, type Entry, plainOf } from '../../cache/cache.ts'
import { type Document, documentOf, Piece } from '../../transform/esi/document.ts'
import { storedTraits } from './templates.ts'

/** Its part of the memory tier, and the limits of that. */
const [SHARE, LEAST_SIZE, MOST_SIZE] = [1 / 4, 1024 * 1024, 32 * 1024 * 1024]
const NODE_OVERHEAD = 600

/**
 * The templates and fragments that were lately used, by the digest of their bodies. A digest never goes stale, so
 * purges do not concern this: they reach the entries that lead here.
 */
export class Documents {
  readonly #byDigest: LRUCache<string, Document>

  constructor(cache: Cache) {
    const share = Math.floor(cache.memory.capacity * SHARE)
    this.#byDigest = new LRUCache({ maxSize: Math.min(Math.max(share, LEAST_SIZE), MOST_SIZE), sizeCalculation: weigh })
    cache.reserveMemory(() => Math.min(this.#byDigest.calculatedSize, share))
  }

  /** Undefined if the body must first be read or decoded. */
  peek(entry: Entry, isTemplate: boolean): Document | undefined {
    const { digest } = plainOf(entry)
    const known = this.#byDigest.get(digest)
    if (known?.isTemplate === isTemplate) return known
    if (!entry.parts || storedTraits(entry).coding !== undefined) return undefined
    return this.#add(digest, documentOf(entry.parts, isTemplate))
  }

  /** For a body that may be shared. It is parsed only if no other request has brought the same. */
  keep(bytes: Buffer, isTemplate: boolean, digest: string = hash('sha256', bytes)): Document {
    const known = this.#byDigest.get(digest)
    return known?.isTemplate === isTemplate ? known : this.#add(digest, documentOf([bytes], isTemplate))
  }

  #add(digest: string, document: Document): Document {
    this.#byDigest.set(digest, document)
    return document
  }
}

/** Its body, and as much again for text that was joined, and for what is compressed. */
function weigh({ size, nodes }: Document): number {
  let weight = 2 * size + NODE_OVERHEAD
  for (const node of nodes)
    weight += NODE_OVERHEAD + (node instanceof Piece ? 0 : node.src.length + (node.alt?.length ?? 0))
  return weight
}
