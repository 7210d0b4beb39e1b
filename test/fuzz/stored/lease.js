import { hash } from 'node:crypto'
import fc from 'fast-check'
import { LASTING } from '../../../dist/src/cache/policy/admission.js'
import { BYPASS_REASONS } from '../../../dist/src/cache/policy/reasons.js'
import { agree } from '../agree.js'
import { mostly, pick } from '../arbitraries.js'
import { number, sealed, storedBytes, string } from './json.js'
import { inScene, KEY, LOG } from './scene.js'

const ending = fc.record({
  kind: string('unshared', 'unshared', 'unshared', 'stored', 'void', 'given-up'),
  precedent: string('private', 'stored'),
  duration: number(0, 2000, 120_000),
  private: fc.boolean(),
})

export const texts = sealed(
  fc.record({
    process: string('other'),
    fill: number(0),
    beat: number(0),
    log: string(LOG),
    position: number(0),
    ending: mostly(ending, pick(undefined), 30),
  }),
)

const NAME = `l-${hash('sha256', JSON.stringify([KEY.id, []]))}`

export const parse = (input) =>
  inScene(async ({ store, join, plantState }) => {
    const { leases } = await join()
    await plantState(NAME, storedBytes(input).bytes)
    const claiming = leases.claim(KEY, [], input.variant)
    // A holder that seems alive is waited for, so after the first look its lease expires.
    await new Promise(setImmediate)
    await store.close()
    const claim = await claiming
    await claim?.lease?.end({ kind: 'void' })
    return claim
  })

export async function check(input) {
  const claim = await parse(input)
  agree('a lease causes no error', claim !== undefined, true)
  const { lease, ending } = claim
  if (storedBytes(input).damaged) agree('a damaged lease is free', lease !== undefined, true)
  if (ending?.kind === 'unshared') {
    // It ends up in Cache-Status and in metric labels.
    agree('a precedent is a known reason', ['stored', ...BYPASS_REASONS].includes(ending.precedent), true)
    agree('a precedent does not last', ending.duration <= LASTING, true)
  }
  return ending !== undefined
}
