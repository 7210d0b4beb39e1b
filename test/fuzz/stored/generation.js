import { latin1 } from '../../wire/framing.js'
import { agree } from '../agree.js'
import { joined, mostly, pick } from '../arbitraries.js'
import { checkRecovery, generationKey, hits, inScene, KEY, NOW, REQUEST, storeResponse, TTL } from './scene.js'

const [HARD, SOFT] = ['0123456789ab', 'ba9876543210']
const token = (usual) => mostly(pick(usual), pick('ffffffffffff', '', usual.toUpperCase(), `${usual}0`), 4)
const time = pick('0', `${NOW}`, '9'.repeat(15), '9'.repeat(16), '-1', '1e99', 'NaN', '')

export const texts = joined(token(HARD), ' ', token(SOFT), ' ', time)

/** The text takes the place of the generation that a response was stored under: its URL's, or its tag's. */
const withPlanted = (input, use) =>
  inScene(async ({ store, join }) => {
    const name = input.variant ? 'u:h/a' : 't:tag'
    await store.write(generationKey(name), latin1(`${HARD} ${SOFT} 0`), TTL)
    const veteran = await join()
    await storeResponse(veteran)
    await store.write(generationKey(name), latin1(input.text), TTL)
    return use([veteran, await join()], name)
  })

export const parse = (input) => withPlanted(input, ([cache]) => cache.find(KEY, REQUEST))

export const check = (input) =>
  withPlanted(input, async (both, name) => {
    const [veteran, newcomer] = both
    const isFresh = ({ entry }) => entry !== undefined && !(entry.lifetime.expires <= NOW)
    const found = await newcomer.find(KEY, REQUEST)
    if (!input.text.startsWith(`${HARD} `)) agree('another hard token kills', found.entry, undefined)
    if (!input.text.startsWith(`${HARD} ${SOFT} `)) agree('another soft token makes stale', isFresh(found), false)

    agree('the store takes a soft purge', await veteran.purges.purge([{ name, soft: true }]), true)
    await hits(newcomer)
    agree('a soft purge holds', isFresh(await newcomer.find(KEY, REQUEST)), false)
    await checkRecovery(both)
    return found.entry !== undefined
  })
