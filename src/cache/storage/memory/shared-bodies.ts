import type { BodyName } from '../entry.ts'

/** Each part's Buffer, and the body's place in the table. */
const [PART_OVERHEAD, BODY_OVERHEAD] = [300, 350]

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

  has({ digest }: BodyName): boolean {
    return this.#byDigest.has(digest)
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
