import { hash } from 'node:crypto'
import { z } from 'zod'
import type { MetaStore } from '../../../stores/contract.ts'
import { FIELD_LINE } from '../../http/grammar.ts'
import { HOP_BY_HOP } from '../../http/hop-by-hop.ts'
import type { CacheKey } from '../policy/key.ts'
import { type Entry, type StoredResponse, storedOf } from './entry.ts'
import { seal, unseal } from './envelope.ts'
import { PART_SIZE } from './fingerprint.ts'

// The meta store holds one record for each key, which lists its variants, newest first.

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
  stamp: z.tuple([z.number(), z.number()]).optional(),
  extras: z.unknown().optional(),
  /** A later release lists here what a reader must know to serve the response. This one knows none of it. */
  needs: z.tuple([]).optional(),
})

/** Each response stands alone, so that one which cannot be read costs no other. */
const recordShape = z.object({ key: z.string(), responses: z.array(responseShape.optional().catch(undefined)) })

export function recordKey({ id }: CacheKey): string {
  return `r-${hash('sha256', Buffer.from(id, 'latin1'), 'hex')}`
}

/** Undefined if the bytes are not this key's record in this format. */
export function openRecord(key: CacheKey, bytes: Buffer | undefined): StoredResponse[] | undefined {
  const record = unseal(bytes, recordShape)
  return record?.key === key.id ? record.responses.filter((response) => response !== undefined) : undefined
}

/** Resolves with the responses that have fitted. */
export async function writeRecord(
  store: MetaStore,
  key: CacheKey,
  entries: readonly Entry[],
  now: number,
): Promise<StoredResponse[]> {
  const responses = entries.map(storedOf)
  let sealed = seal({ key: key.id, responses })
  while (sealed.length > PART_SIZE && responses.pop()) sealed = seal({ key: key.id, responses })
  const ttl = Math.ceil(Math.max(...responses.map(({ usefulUntil }) => usefulUntil)) - now)
  await (ttl > 0 ? store.write(recordKey(key), sealed, ttl) : store.remove(recordKey(key)))
  return responses
}
