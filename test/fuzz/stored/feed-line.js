import { deflateRawSync } from 'node:zlib'
import fc from 'fast-check'
import { seal } from '../../../dist/src/cache/storage/envelope.js'
import { FEED_KEY } from '../../../dist/stores/contract.js'
import { latin1 } from '../../wire/framing.js'
import { agree } from '../agree.js'
import { mostly, pick } from '../arbitraries.js'
import { list, sealed, storedBytes, string } from './json.js'
import { checkRecovery, generationKey, hits, inScene, KEY, REQUEST, storeResponse, TTL } from './scene.js'

const ID = '0123456789ab'
const ATTACHMENT = `f-${ID}`

const mark = fc.record({
  name: string('t:other', 't:other', 'u:h/b', 't:tag', 'u:h/a', 'p:h/', '*'),
  soft: string(undefined, undefined, true),
  by: string('a', 'b'),
})

export const texts = sealed(fc.record({ id: string(ID), marks: mostly(list(mark, 2), pick(ATTACHMENT, 'f-../a')) }))

/** The text is a line of the feed, or its marks are the attachment that a sound line names. */
async function plant({ store, plantState }, input) {
  let { bytes } = storedBytes(input)
  if (input.variant) {
    const text = input.text.replace(/\{"id":"\w*","marks":(.*)\}$/s, '$1')
    await store.write(ATTACHMENT, deflateRawSync(storedBytes({ ...input, text }).bytes), TTL)
    bytes = seal({ id: ID, marks: ATTACHMENT })
  }
  const line = `${ID} ${bytes.toString('latin1').replace('\n', '\t')}`
  await plantState(FEED_KEY, Buffer.concat([await store.readState(FEED_KEY), latin1(`\n${line}`)]))
}

export const parse = (input) =>
  inScene(async (scene) => {
    const follower = await scene.join()
    await plant(scene, input)
    await follower.purges.sync()
  })

export const check = (input) =>
  inScene(async (scene) => {
    const follower = await scene.join({ hotSize: 2 ** 20 })
    await storeResponse(follower)
    await plant(scene, input)
    agree('the feed can be read', await follower.purges.sync(), true)
    const undisturbed = follower.peek(KEY, REQUEST, 0) !== undefined
    const newcomer = await scene.join()
    agree('a line costs nothing that the store has', await hits(newcomer), true)

    // It may have told of this purge.
    await scene.store.remove(generationKey('t:tag'))
    if (!input.variant && storedBytes(input).damaged)
      agree('a damaged line is not passed over', await hits(follower), false)
    await checkRecovery([follower, newcomer])
    return undisturbed
  })
