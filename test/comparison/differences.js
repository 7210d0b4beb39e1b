import { isDeepStrictEqual } from 'node:util'
import { ScriptError } from '../../scripts/lifecycle.js'
import { ask } from './client.js'
import { REPAIRS } from './explained.js'
import { MARKERS, respelt } from './response.js'

const FIRST = { 'X-A': 1, 'X-B': 1 }

/** The fields of each request. With the cache off, a second one shows only what the first left on an open connection. */
function visitsFor(parts) {
  if (parts.cacheOff && !parts.keptOpen) return [FIRST]
  return 'vary' in parts ? [FIRST, FIRST, { ...FIRST, 'X-A': 2 }, { ...FIRST, 'X-B': 2 }] : [FIRST, FIRST]
}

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
  // The same for all, because a date may end up in the body.
  const now = Date.now()
  return Promise.all(
    proxies.map(async ({ name, port, backend }) => {
      const path = backend.add(parts, now)
      const outcomes = []
      for (const fields of visitsFor(parts)) {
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
  repaired: 'Larder shares it as it shares its tidy spelling, and none of the three does',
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
  const isShared = async (oddity) => {
    const [larder, ...peers] = await look(oddity)
    const agreed = (visit) => larder.outcomes[visit].shared && peers.some(({ outcomes }) => outcomes[visit].shared)
    return larder.outcomes.every((_, visit) => !whole.outcomes[visit].shared || agreed(visit))
  }
  const lifetime = without(parts, others)
  if (!(await isShared(lifetime))) return false
  for (const name of others) {
    const oddity = { [name]: parts[name] }
    // What an Age means depends on where the lifetime comes from.
    if (!(await isShared(oddity)) && !(await isShared({ ...lifetime, ...oddity }))) return false
  }
  return true
}

/** Puts parts back to plain for as long as the difference stays. */
async function shrink(parts, kind, look) {
  for (const name of Object.keys(parts)) {
    const smaller = without(parts, [name])
    if (kindsOf(await look(smaller)).includes(kind)) return shrink(smaller, kind, look)
  }
  return parts
}

const sharingOf = ([larder]) => larder.outcomes.map(({ shared }) => shared).join()

/** Tells apart the ways in which Larder comes to be the only one that shares. */
async function refine(kind, parts, look) {
  if (kind !== 'shared') return { kind }
  const tidy = REPAIRS.reduce((result, repair) => respelt(result, repair.tidy), parts)
  const isRepaired = !isDeepStrictEqual(tidy, parts) && sharingOf(await look(tidy)) === sharingOf(await look(parts))
  if (isRepaired) return { kind: 'repaired', tidy }
  return { kind: (await isSharedInParts(parts, look)) ? 'combined' : kind }
}

/** The minimal differences in a case. It is tried again without each one's parts, so that none hides another. */
export async function differencesIn(parts, look) {
  const differences = []
  for (const kind of kindsOf(await look(parts))) {
    const minimal = await shrink(parts, kind, look)
    const { tidy, kind: refined } = await refine(kind, minimal, look)
    differences.push({ kind: refined, parts: minimal, observation: await look(minimal) })
    const others = Object.keys(minimal).map((name) => without(parts, [name]))
    for (const other of tidy ? [tidy, ...others] : others) differences.push(...(await differencesIn(other, look)))
  }
  return differences
}
