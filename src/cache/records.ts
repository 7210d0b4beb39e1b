import { hash } from 'node:crypto'
import { z } from 'zod'
import type { MetaStore } from '../../stores/contract.ts'
import { type BodyName, type Entry, entryOf, type StoredResponse } from './entry.ts'
import { seal, unseal } from './envelope.ts'
import { PART_SIZE } from './fingerprint.ts'
import type { Invalidation } from './invalidation.ts'
import type { CacheKey } from './key.ts'

const responseShape = z.object({
  status: z.int().min(200).max(999),
  statusText: z.string(),
  fieldText: z.string(),
  selector: z.array(z.tuple([z.string(), z.string().nullable()])),
  language: z.string().optional(),
  tags: z.array(z.string()),
  groups: z.array(z.string()),
  lifetime: z.object({
    born: z.number(),
    expires: z.number(),
    guessed: z.boolean(),
    whileRevalidate: z.number().optional(),
    ifError: z.number().optional(),
  }),
  requested: z.number(),
  usefulUntil: z.number(),
  cost: z.number().default(0),
  body: z.object({
    digest: z.string().regex(/^[\da-f]{64}$/),
    size: z.int().nonnegative(),
    checksums: z.array(z.int()),
  }),
})

const recordShape = z.object({
  key: z.string(),
  /** The responses had survived every mark in this log up to this position. */
  log: z.string(),
  position: z.int(),
  responses: z.array(responseShape),
})

interface Contents {
  /** Newest first. */
  readonly live: Entry[]
  /** Purged and outdated ones too. */
  readonly all: readonly StoredResponse[]
}

/** The meta store's part: for each key, a record of its variants. */
export class Records {
  readonly #store: MetaStore
  readonly #invalidation: Invalidation
  readonly #now: () => number

  constructor(store: MetaStore, invalidation: Invalidation, now: () => number) {
    this.#store = store
    this.#invalidation = invalidation
    this.#now = now
  }

  /** The variants that are neither purged nor past all use, newest first. */
  async read(key: CacheKey): Promise<Entry[]> {
    await this.#invalidation.recover()
    return this.#open(key, await this.#store.read(storeKey(key))).live
  }

  /** Whether any response in the key's record, live or not, has this body. */
  async names(key: CacheKey, { digest }: BodyName): Promise<boolean> {
    return this.#open(key, await this.#store.read(storeKey(key))).all.some(({ body }) => body.digest === digest)
  }

  /** Replaces the live variants by what `change` makes of them. Resolves with the responses that were let go. One at a time for a key. */
  async update(key: CacheKey, change: (live: Entry[]) => Entry[]): Promise<StoredResponse[]> {
    const name = storeKey(key)
    const bytes = await this.#store.read(name)
    // No await from here to the write: the position must be the one at which the verdicts were made.
    const { place } = this.#invalidation
    if (!place) return []
    const { live, all } = this.#open(key, bytes)
    const responses = change(live).map(({ parts, tick, hit, ...response }) => response)
    const record = { key: key.id, log: place.log, position: place.position, responses }
    let sealed = seal(record)
    while (sealed.length > PART_SIZE && responses.pop()) sealed = seal(record)
    const ttl = Math.ceil(Math.max(...responses.map(({ usefulUntil }) => usefulUntil)) - this.#now())
    await (ttl > 0 ? this.#store.write(name, sealed, ttl) : this.#store.remove(name))
    return all.filter(({ body }) => !responses.some((kept) => kept.body.digest === body.digest))
  }

  #open(key: CacheKey, bytes: Buffer | undefined): Contents {
    const record = unseal(bytes, recordShape)
    if (record?.key !== key.id) return { live: [], all: [] }
    const { marks, place } = this.#invalidation
    const now = this.#now()
    const all = record.responses.map((response) => entryOf(response, response.body, undefined, 0))
    const isLive = (entry: Entry): boolean =>
      entry.usefulUntil > now && this.#invalidation.enforce(entry, marks.judge(key, entry, 'position', record.position))
    return { live: record.log === place?.log ? all.filter(isLive) : [], all }
  }
}

function storeKey({ id }: CacheKey): string {
  return `r-${hash('sha256', Buffer.from(id, 'latin1'), 'hex')}`
}
