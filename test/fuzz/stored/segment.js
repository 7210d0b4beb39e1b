import fc from 'fast-check'
import { seal } from '../../../dist/src/cache/storage/envelope.js'
import { agree } from '../agree.js'
import { list, number, sealed, storedBytes, string } from './json.js'
import { checkRecovery, hits, inScene, KEY, LOG, NOW, RECORD, RESPONSE, TTL } from './scene.js'

const mark = fc.record({
  name: string('t:tag', 't:other', 'u:h/a', 'p:h/', '*'),
  staleFrom: number(undefined, undefined, NOW),
})
const batch = fc.record({ id: string('a', 'b', '2.1.a', '2.100000.a'), marks: list(mark, 2) })

export const texts = sealed(
  fc.record({ log: string(LOG), number: number(0, 0, 1), start: number(0, 0, 1), batches: list(batch, 3) }),
  1,
)

const OLD_RECORD = seal({ key: KEY.id, log: LOG, position: 0, responses: [RESPONSE] }, 1)

/** The segment of format 1's purge log is its newest, or lies in the ring behind a sound one. */
async function plant({ store, plantState }, input) {
  const { bytes } = storedBytes(input, 1)
  if (!input.variant) return plantState('purges', bytes)
  await store.write('purges-0', bytes, TTL)
  return plantState('purges', seal({ log: LOG, number: 1, start: 2, batches: [] }, 1))
}

export const parse = (input) =>
  inScene(async (scene) => {
    await plant(scene, input)
    await scene.store.write(RECORD, OLD_RECORD, TTL)
    await hits(await scene.join())
  })

export const check = (input) =>
  inScene(async (scene) => {
    const hitsOldRecord = async (cache) => {
      await scene.store.write(RECORD, OLD_RECORD, TTL)
      return hits(cache)
    }
    await scene.plantLog()
    const veteran = await scene.join()
    agree('a sound log vouches for its records', await hitsOldRecord(veteran), true)
    await plant(scene, input)
    const both = [veteran, await scene.join()]
    const survived = [await hitsOldRecord(both[0]), await hitsOldRecord(both[1])]
    if (storedBytes(input, 1).damaged) agree('a damaged segment kills what is older', survived, [false, false])

    // The veteran may be passing on what it found in the log.
    while (veteran.purges.marks.pending.size > 0) await new Promise(setImmediate)
    await checkRecovery(both)
    for (const cache of both) agree('a later purge reaches an old record', await hitsOldRecord(cache), false)
    return survived[1]
  })
