import fc from 'fast-check'
import { seal } from '../../../dist/src/cache/storage/envelope.js'
import { agree } from '../agree.js'
import { list, number, sealed, storedBytes, string } from './json.js'
import { hits, inScene, LOG, NOW, storeResponse, TTL } from './scene.js'

const mark = fc.record({
  name: string('t:tag', 't:other', 'u:h/a', 'p:h/', '*'),
  staleFrom: number(undefined, undefined, NOW),
})
const batch = fc.record({ id: string('a', 'b'), marks: list(mark, 2) })

export const texts = sealed(
  fc.record({ log: string(LOG), number: number(0, 0, 1), start: number(0, 0, 1), batches: list(batch, 3) }),
)

/** The segment is the log's newest, or lies in the ring behind a sound one. */
async function plant({ store, plantState }, input) {
  const { bytes } = storedBytes(input)
  if (!input.variant) return plantState('purges', bytes)
  await store.write('purges-0', bytes, TTL)
  return plantState('purges', seal({ log: LOG, number: 1, start: 2, batches: [] }))
}

export const parse = (input) =>
  inScene(async (scene) => {
    await plant(scene, input)
    await scene.join()
  })

export const check = (input) =>
  inScene(async (scene) => {
    const veteran = await scene.join()
    await storeResponse(veteran)
    await plant(scene, input)
    const newcomer = await scene.join()
    const both = [veteran, newcomer]
    const hitsOnBoth = async () => {
      for (const { invalidation } of both) agree('the log can be read', await invalidation.sync(), true)
      return Promise.all(both.map(hits))
    }
    const survived = await hitsOnBoth()
    if (storedBytes(input).damaged) agree('a damaged segment kills what is older', survived, [false, false])

    for (const [writer, purger] of [both, both.toReversed()]) {
      await storeResponse(writer)
      agree('the cache works again', (await hitsOnBoth())[both.indexOf(writer)], true)
      agree('the log takes a purge', await purger.invalidation.purge([{ name: 't:tag' }]), true)
      agree('a later purge holds', await hitsOnBoth(), [false, false])
    }
    return survived[1]
  })
