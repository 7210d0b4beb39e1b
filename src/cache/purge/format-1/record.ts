import { z } from 'zod'
import type { CacheKey } from '../../policy/key.ts'
import { namesOfLabels, namesOfUrl } from '../../policy/names.ts'
import { spellingsOf } from '../../policy/spellings.ts'
import { type Entry, entryOf, expire } from '../../storage/entry.ts'
import { unseal } from '../../storage/envelope.ts'
import { responseShape } from '../../storage/records.ts'
import type { Marks, Verdict } from '../marks.ts'
import type { Format1Query } from './purges.ts'

const recordShape = z.object({
  key: z.string(),
  log: z.string(),
  position: z.int(),
  responses: z.array(responseShape.omit({ serial: true, stamp: true })),
})

interface Judge {
  readonly marks: Marks
  judgeFormat1(query: Format1Query): Promise<Verdict[]>
}

/** The responses of a record in format 1 that no purge has killed, as of this tick. They have no stamp yet. */
export async function openFormat1(
  key: CacheKey,
  bytes: Buffer | undefined,
  purges: Judge,
  tick: number,
  now: () => number,
): Promise<Entry[]> {
  const record = unseal(bytes, recordShape, 1)
  if (record?.key !== key.id) return []
  const { log, position, responses } = record
  // The log may name a URL as it was written, and a prefix of any depth.
  const ofUrl = spellingsOf(key.target).flatMap((spelling) => namesOfUrl(key, spelling, Number.POSITIVE_INFINITY))
  const names = responses.map((response) => [...ofUrl, ...namesOfLabels(key, response, purges.marks.tagHeaders)])
  const verdicts = await purges.judgeFormat1({ log, position, names })
  return responses.flatMap((response, index) => {
    const verdict = verdicts[index]
    const entry = entryOf({ ...response, serial: response.requested }, undefined, tick)
    if (typeof verdict === 'number') expire(entry, verdict, now())
    return verdict === 'valid' || typeof verdict === 'number' ? [entry] : []
  })
}
