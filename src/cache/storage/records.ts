import { hash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { z } from 'zod'
import type { MetaStore } from '../../../stores/contract.ts'
import { owned } from '../../../stores/owned.ts'
import { STREAM_CODINGS } from '../../http/content-coding.ts'
import { FIELD_LINE } from '../../http/grammar.ts'
import { HOP_BY_HOP } from '../../http/hop-by-hop.ts'
import { detached } from '../../http/text.ts'
import type { CacheKey } from '../policy/key.ts'
import { type Selector, sameSelector } from '../policy/vary.ts'
import { type Entry, isWhole, type Listing, type StoredResponse, storedOf } from './entry.ts'
import { seal, unseal } from './envelope.ts'
import { digestOf, PART_SIZE } from './fingerprint.ts'
import { newestFirst } from './variants.ts'

// The meta store holds one record for each key, which lists its variants. It has the newest whole. The others are
// stored apart, each in a record of its own, so that no lookup and no fill has to move all their heads.

const ROOM_FOR_HEADS = 32 * 1024
/** So that many tiny heads fill the room too. */
const HEAD_OVERHEAD = 2048

// A good checksum shows only that the bytes are as they were written, perhaps by a faulty or foreign writer.
// So the shape also rules out whatever would break a head, a store's call or this process.

/** Within the range of a Date, so that ages and lifetimes are exact and are written in digits. */
const time = z.number().min(-8.64e15).max(8.64e15)

const FIELD_LINES = new RegExp(`^(?:${FIELD_LINE})*$`)
const NEVER_STORED = new RegExp(`^(?:content-length|${[...HOP_BY_HOP].join('|')}):`, 'im')

const EMPTY_DIGEST = hash('sha256', '', 'hex')

const digest = z.string().regex(/^[\da-f]{64}$/)

export const bodyShape = z
  .object({
    digest,
    size: z.int().nonnegative(),
    checksums: z.array(z.int()),
  })
  .refine(({ size, checksums }) => size <= PART_SIZE || checksums.length === Math.ceil(size / PART_SIZE))
  // An empty body has no part whose absence could give it away.
  .refine(({ size, digest }) => size > 0 || digest === EMPTY_DIGEST)

export const codingShape = z.object({
  name: z.enum(STREAM_CODINGS),
  plain: z.object({ digest, size: z.int().nonnegative() }),
})

export const responseShape = z.object({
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
  serial: time,
  usefulUntil: time,
  cost: time.nonnegative().catch(0),
  body: bodyShape,
  copy: z.string().optional().catch(undefined),
  coding: codingShape.optional(),
  stamp: z.tuple([z.number(), z.number()]).optional(),
  extras: z.unknown().optional(),
  needs: z.array(z.literal('coding')).optional(),
})

const listingShape = responseShape.pick({ selector: true, language: true, serial: true, usefulUntil: true, body: true })

/** Each response stands alone, so that one which cannot be read costs no other. Compiled, because every hit from a store passes it. */
const recordShape = z.compile(
  z.object({
    key: z.string(),
    responses: z.array(responseShape.optional().catch(undefined)),
    apart: z.array(listingShape.optional().catch(undefined)).optional(),
  }),
)

export function recordKey({ id }: CacheKey): string {
  return `r-${hash('sha256', Buffer.from(id, 'latin1'), 'hex')}`
}

export function apartKey({ id }: CacheKey, selector: Selector): string {
  return `v-${hash('sha256', JSON.stringify([id, selector]), 'hex')}`
}

/** To parse a record of 200 variants costs several times the rest of a hit, so the last few long ones stay open. */
const opened = new LRUCache<string, { bytes: Buffer; listings: readonly Listing[] }>({
  maxSize: 2 * PART_SIZE,
  sizeCalculation: ({ bytes }) => bytes.length,
})

/** Newest first. Undefined if the bytes are not this key's record in this format. */
export function openRecord(key: CacheKey, bytes: Buffer | undefined): readonly Listing[] | undefined {
  if (!bytes) return undefined
  const known = opened.get(key.id)
  if (known?.bytes.equals(bytes)) return known.listings
  const record = unseal(bytes, recordShape)
  if (record?.key !== key.id) return undefined
  const listings = newestFirst([...record.responses, ...(record.apart ?? [])].filter((listed) => listed !== undefined))
  if (record.apart) opened.set(detached(key.id), { bytes: owned(bytes), listings })
  return listings
}

/** The responses that these stand for, less those that the store has lost. */
export async function readWhole(store: MetaStore, key: CacheKey, listings: Listing[]): Promise<StoredResponse[]> {
  const reading = listings.map(async (listed) => {
    const { selector, serial } = listed
    const found = isWhole(listed) ? [listed] : openRecord(key, await store.read(apartKey(key, selector)))
    return found?.filter(isWhole).find((one) => one.serial === serial && sameSelector(one.selector, selector))
  })
  return (await Promise.all(reading)).filter((response) => response !== undefined)
}

/** The body, if its record holds a sound copy. */
export function copyIn({ copy, body }: StoredResponse): Buffer[] | undefined {
  const parts = copy ? [Buffer.from(copy, 'base64')] : undefined
  return parts?.[0]?.length === body.size && digestOf(parts) === body.digest ? parts : undefined
}

/**
 * Replaces the record that had `old`. Resolves with the variants that have fitted. If the record then stays within
 * `freeUpTo` bytes, it gets a copy of the newest body, which makes a hit from disk 1.4 times as fast.
 */
export async function writeRecord(
  store: MetaStore,
  key: CacheKey,
  variants: readonly (Entry | Listing)[],
  old: readonly Listing[],
  { now, freeUpTo }: { now: number; freeUpTo: number },
): Promise<Listing[]> {
  const responses: StoredResponse[] = []
  const apart: Listing[] = []
  const moving: Promise<void>[] = []
  let room = ROOM_FOR_HEADS
  for (const variant of variants) {
    if (!('tick' in variant)) apart.push(variant)
    else if (room > 0) {
      room -= variant.fieldText.length + HEAD_OVERHEAD
      responses.push(storedOf(variant))
    } else {
      const { selector, language, serial, usefulUntil, body } = variant
      const own = seal({ key: key.id, responses: [storedOf(variant)] })
      apart.push({ selector, language, serial, usefulUntil, body })
      moving.push(store.write(apartKey(key, selector), own, Math.max(Math.ceil(usefulUntil - now), 1)))
    }
  }
  await Promise.all(moving)
  const record = (): Buffer => seal({ key: key.id, responses, apart: apart.length > 0 ? apart : undefined })
  let sealed = record()
  while (sealed.length > PART_SIZE && (apart.pop() ?? responses.pop())) sealed = record()
  const [newest] = variants
  const bytes = newest && 'tick' in newest ? newest.parts?.[0] : undefined
  if (bytes && sealed.length + ',"copy":""'.length + 4 * Math.ceil(bytes.length / 3) <= freeUpTo) {
    responses[0] = { ...(responses[0] as StoredResponse), copy: bytes.toString('base64') }
    sealed = record()
  }
  const written = [...responses, ...apart]
  const ttl = Math.ceil(Math.max(...written.map(({ usefulUntil }) => usefulUntil)) - now)
  await (ttl > 0 ? store.write(recordKey(key), sealed, ttl) : store.remove(recordKey(key)))
  const kept = new Set(apart)
  for (const listed of old) {
    if (isWhole(listed) || kept.has(listed) || apart.some((one) => sameSelector(one.selector, listed.selector)))
      continue
    await store.remove(apartKey(key, listed.selector))
  }
  return written
}
