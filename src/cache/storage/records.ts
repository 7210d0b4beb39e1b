import { hash } from 'node:crypto'
import { z } from 'zod'
import type { MetaStore } from '../../../stores/contract.ts'
import { FIELD_LINE } from '../../http/grammar.ts'
import { HOP_BY_HOP } from '../../http/hop-by-hop.ts'
import type { CacheKey } from '../policy/key.ts'
import type { Invalidation } from '../purge/purger.ts'
import { type BodyName, type Entry, entryOf, type StoredResponse, storedOf } from './entry.ts'
import { seal, unseal } from './envelope.ts'
import { PART_SIZE } from './fingerprint.ts'

// A good checksum shows only that the bytes are as they were written, perhaps by a faulty or foreign writer.
// So the shape also rules out whatever would break a head, a store's call or this process.

/** Within the range of a Date, so that ages and lifetimes are exact and are written in digits. */
const time = z.number().min(-8.64e15).max(8.64e15)

const FIELD_LINES = new RegExp(`^(?:${FIELD_LINE})*$`)
const NEVER_STORED = new RegExp(`^(?:content-length|${[...HOP_BY_HOP].join('|')}):`, 'im')

const EMPTY_DIGEST = hash('sha256', '', 'hex')

const bodyShape = z
  .object({
    digest: z.string().regex(/^[\da-f]{64}$/),
    size: z.int().nonnegative(),
    checksums: z.array(z.int()),
  })
  .refine(({ size, checksums }) => size <= PART_SIZE || checksums.length === Math.ceil(size / PART_SIZE))
  // An empty body has no part whose absence could give it away.
  .refine(({ size, digest }) => size > 0 || digest === EMPTY_DIGEST)

const responseShape = z.object({
  status: z.int().min(200).max(999),
  statusText: z.string().regex(/^[\t\x20-\x7e\x80-\xff]*$/),
  fieldText: z.string().refine((text) => FIELD_LINES.test(text) && !NEVER_STORED.test(text)),
  selector: z.array(z.tuple([z.string(), z.string().nullable()])),
  language: z.string().optional(),
  tags: z.array(z.string()),
  groups: z.array(z.string()),
  lifetime: z.object({
    born: time,
    expires: time,
    guessed: z.boolean(),
    whileRevalidate: z.number().optional(),
    ifError: z.number().optional(),
  }),
  requested: time,
  usefulUntil: time,
  cost: time.nonnegative().catch(0),
  body: bodyShape,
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
    const responses = change(live).map(storedOf)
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
