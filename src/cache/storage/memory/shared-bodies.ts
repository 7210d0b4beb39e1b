import { LRUCache } from 'lru-cache'
import type { BodyName } from '../entry.ts'

/** Each part's Buffer, and the body's place in the table. */
const [PART_OVERHEAD, BODY_OVERHEAD] = [300, 350]

/** A download that has not asked for a part in this time no longer keeps its body. */
const STALLED_AFTER = 60_000

export interface SharedBody {
  readonly digest: string
  readonly parts: readonly Buffer[]
  /** The memory that it takes. */
  readonly weight: number
  users: number
}

/** The bodies in memory, each once however many responses have it. */
export class SharedBodies {
  size = 0
  readonly #byDigest = new Map<string, SharedBody>()

  /** Each counts as a user, so that a download outlasts the response that it began with. */
  readonly #downloads: LRUCache<string, SharedBody>

  constructor(capacity: number) {
    this.#downloads = new LRUCache({
      maxSize: Math.max(Math.floor(capacity / 2), 1),
      sizeCalculation: ({ weight }) => weight,
      ttl: STALLED_AFTER,
      ttlAutopurge: true,
      updateAgeOnGet: true,
      onInsert: (body) => void body.users++,
      dispose: (body) => this.release(body),
    })
  }

  partsOf({ digest }: BodyName): readonly Buffer[] | undefined {
    return this.#byDigest.get(digest)?.parts
  }

  /** For a download, which must not hold the whole body: that would be memory outside any account. */
  readPart({ digest }: BodyName, index: number): Buffer | undefined {
    const body = this.#byDigest.get(digest)
    if (body && !this.#downloads.get(digest)) this.#downloads.set(digest, body)
    return body?.parts[index]
  }

  /** The body that is there already, or else this one. */
  take({ digest, size }: BodyName, parts: readonly Buffer[]): SharedBody {
    let body = this.#byDigest.get(digest)
    if (!body) {
      body = { digest, parts, weight: bodyWeight(size, parts), users: 0 }
      this.#byDigest.set(digest, body)
      this.size += body.weight
    }
    body.users++
    return body
  }

  release(body: SharedBody): void {
    if (--body.users > 0) return
    this.#byDigest.delete(body.digest)
    this.size -= body.weight
  }
}

export function bodyWeight(size: number, parts: readonly Buffer[]): number {
  return size + BODY_OVERHEAD + parts.length * PART_OVERHEAD
}
