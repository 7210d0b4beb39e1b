import { ScriptError } from '../../scripts/lifecycle.js'
import { ask } from './client.js'
import { MARKERS } from './response.js'

const FIRST = { 'X-A': 1, 'X-B': 1 }
const VISITS = [FIRST, FIRST]
const VARIED_VISITS = [...VISITS, { ...FIRST, 'X-A': 2 }, { ...FIRST, 'X-B': 2 }]

/** What a visitor gets. A proxy's own error page and a response that is broken off are alike: not `served`. */
function outcomeOf({ status, fields, body, whole, faults }, visit) {
  const served = whole && fields.has('x-visit')
  // Proxies put different amounts of space in place of a fold.
  const markers = MARKERS.map((name) => fields.get(name)?.replace(/[ \t]+/g, ' '))
  const shared = served && Number.parseInt(fields.get('x-visit'), 10) < visit
  return { served, shared, status, body, markers, whole, faults }
}

/** The outcomes of each visit to a new URL, for each proxy. */
export function observe(proxies, parts) {
  return Promise.all(
    proxies.map(async ({ name, port, backend }) => {
      const path = backend.add(parts)
      const outcomes = []
      for (const fields of parts.vary ? VARIED_VISITS : VISITS) {
        const visit = outcomes.length + 1
        const response = await ask(port, parts.method ?? 'GET', path, { 'X-Visit': visit, ...fields }).catch(
          (error) => {
            throw new ScriptError(`${name} is down: ${error.message}`)
          },
        )
        outcomes.push(outcomeOf(response, visit))
      }
      return { name, outcomes }
    }),
  )
}

export const KINDS = {
  invalid: 'Larder sends an invalid message',
  refused: 'All three serve it, and Larder does not',
  changed: 'All three serve the same, and Larder something else',
  shared: 'Larder shares it, and none of the three does',
  combined: 'Larder shares it, and none of the three does, though some share each of its oddities alone',
  unshared: 'All three share it, and Larder does not',
}

function kindOfVisit(larder, peers) {
  const agreeOn = (read) => peers.every((peer) => read(peer) === read(peers[0]))
  const departsIn = (read) => agreeOn(read) && read(larder) !== read(peers[0])
  const content = ({ status, body }) => `${status} ${body}`
  if (larder.faults.length > 0) return 'invalid'
  if (peers.every(({ served }) => served) && agreeOn(content)) {
    if (!larder.served) return 'refused'
    if (departsIn(content) || MARKERS.some((_, index) => departsIn(({ markers }) => markers[index]))) return 'changed'
  }
  if (departsIn(({ shared }) => shared)) return larder.shared ? 'shared' : 'unshared'
}

/** The keys of KINDS that an observation shows. */
export function kindsOf([larder, ...peers]) {
  const kinds = larder.outcomes.map((outcome, visit) =>
    kindOfVisit(
      outcome,
      peers.map(({ outcomes }) => outcomes[visit]),
    ),
  )
  return [...new Set(kinds.filter(Boolean))]
}

const without = (parts, names) => Object.fromEntries(Object.entries(parts).filter(([name]) => !names.includes(name)))

const LIFETIME = ['defaultLifetime', 'cacheControl', 'cdnCacheControl', 'expires']

/**
 * Whether the case has several oddities, and Larder and a peer share each of them alone on every visit on which Larder
 * shares the whole. The parts that make up the lifetime count as one, because they override each other.
 */
async function isSharedInParts(parts, look) {
  const others = Object.keys(without(parts, LIFETIME))
  const statesLifetime = Boolean(parts.cacheControl || parts.cdnCacheControl || parts.expires)
  if (others.length + Number(statesLifetime) < 2) return false
  const [whole] = await look(parts)
  for (const oddity of [without(parts, others), ...others.map((name) => ({ [name]: parts[name] }))]) {
    const [larder, ...peers] = await look(oddity)
    const agreed = (visit) => larder.outcomes[visit].shared && peers.some(({ outcomes }) => outcomes[visit].shared)
    if (larder.outcomes.some((_, visit) => whole.outcomes[visit].shared && !agreed(visit))) return false
  }
  return true
}

/** Puts parts back to plain for as long as the difference stays. */
async function shrink(parts, kind, look) {
  for (const name of Object.keys(parts)) {
    const smaller = without(parts, [name])
    if (kindsOf(await look(smaller)).includes(kind)) return shrink(smaller, kind, look)
  }
  const combined = kind === 'shared' && (await isSharedInParts(parts, look))
  return { kind: combined ? 'combined' : kind, parts, observation: await look(parts) }
}

/** The minimal differences in a case. It is tried again without each one's parts, so that none hides another. */
export async function differencesIn(parts, look) {
  const differences = []
  for (const kind of kindsOf(await look(parts))) {
    const difference = await shrink(parts, kind, look)
    differences.push(difference)
    for (const name of Object.keys(difference.parts)) {
      differences.push(...(await differencesIn(without(parts, [name]), look)))
    }
  }
  return differences
}
