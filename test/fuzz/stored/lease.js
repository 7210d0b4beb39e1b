import { hash } from 'node:crypto'
import fc from 'fast-check'
import { Handover } from '../../../dist/src/cache/fill/handover.js'
import { LASTING } from '../../../dist/src/cache/policy/admission.js'
import { BYPASS_REASONS } from '../../../dist/src/cache/policy/reasons.js'
import { seal } from '../../../dist/src/cache/storage/envelope.js'
import { agree } from '../agree.js'
import { mostly, pick } from '../arbitraries.js'
import { number, sealed, storedBytes, string } from './json.js'
import { checkHead, response } from './record.js'
import { BODY, DIGEST, inScene, KEY, NOW, REQUEST, RESPONSE, TTL } from './scene.js'

const TOKEN = '0123456789ab'
/** A tick after those that an instance's start takes. */
const LATER = 100
const NAME = `l-${hash('sha256', JSON.stringify([KEY.id, [], null]))}`
const SOUND = {
  holder: { token: TOKEN, process: 'other', user: '', instance: 'own', tick: LATER },
  progress: { beat: 1, hasHead: true, ending: { kind: 'response', response: RESPONSE } },
}

const ending = fc.record({
  kind: string('unshared', 'unshared', 'response', 'response', 'response', 'failed', 'withdrawn'),
  reason: string('private', 'never-fresh'),
  duration: number(0, 2000, 120_000),
  response,
})

export const holder = asKey('holder', {
  token: string(TOKEN),
  process: string('other'),
  user: string('', 'someone'),
  instance: string('own', 'own', 'other'),
  tick: number(LATER, LATER, 0),
  line: string(undefined, TOKEN),
})

export const progress = asKey('progress', {
  beat: number(1),
  hasHead: fc.boolean(),
  ending: mostly(ending, pick(undefined), 30),
})

/** The text is one of a lease's two keys, and the other is sound. The claimant is anonymous, or has a cookie. */
function asKey(part, content) {
  const parse = (input) =>
    inScene(async ({ store, join, plantState }) => {
      const { purges, bodies } = await join()
      purges.instance = 'own'
      const bytesOf = (which) => (which === part ? storedBytes(input).bytes : seal(SOUND[which]))
      await plantState(NAME, bytesOf('holder'))
      await plantState(`l-${TOKEN}`, bytesOf('progress'))
      await store.write(`b-${DIGEST}-0`, BODY, TTL)
      const handover = new Handover({ meta: store, entity: store, purges, timeout: 600_000, now: () => NOW }, bodies)
      const attempt = { arrived: purges.marks.tick, began: performance.now(), number: 1, sharesWith: 'anyone' }
      const order = { key: KEY, request: { ...REQUEST, carries: () => input.variant }, attempt }
      const fill = { order, user: input.variant ? 'me' : '', isWanted: true, isPurged: () => false }
      // A holder that seems alive is waited for, so the client leaves as soon as that begins.
      Object.defineProperty(fill, 'tick', { set: (tick) => (fill.isWanted &&= tick === undefined) })
      const claim = await handover.claim(fill, [])
      await claim.lease?.end({ kind: 'withdrawn' })
      return { ...claim, hasLeft: !fill.isWanted }
    })

  async function check(input) {
    const { kind, lease, hasLeft, reason, duration, entry } = await parse(input)
    if (kind === 'fetch') agree('a lease causes no error', lease !== undefined || hasLeft, true)
    if (storedBytes(input).damaged) {
      agree('a damaged key hands nothing over', kind, 'fetch')
      if (part === 'holder') agree('a damaged lease is free', lease !== undefined, true)
    }
    if (kind === 'unshared') {
      // It ends up in Cache-Status and in metric labels.
      agree('hit-for-pass has a known reason', ['never-fresh', ...BYPASS_REASONS].includes(reason), true)
      agree('hit-for-pass does not last', duration <= LASTING, true)
    }
    if (kind === 'handed') {
      checkHead(entry)
      const bytes = entry.parts && Buffer.concat(entry.parts)
      const { digest, size } = entry.body
      if (bytes) agree('a body is the one named', [hash('sha256', bytes), bytes.length], [digest, size])
    }
    return kind !== 'fetch'
  }

  return { texts: sealed(fc.record(content)), parse, check }
}
