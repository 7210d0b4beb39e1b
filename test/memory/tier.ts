import { hash } from 'node:crypto'
import { keyWithId } from '../../src/cache/policy/key.ts'
import { entryOf } from '../../src/cache/storage/entry.ts'
import { MemoryTier } from '../../src/cache/storage/memory/tier.ts'

export const keyFor = (name) => keyWithId(`http://site.test/${name}`)

export function entryFor(bytes, more = {}) {
  const response = {
    ...{
      status: 200,
      statusText: 'OK',
      fieldText: 'Cache-Control: max-age=60\r\n',
      selector: [],
      tags: [],
      groups: [],
    },
    ...{
      lifetime: { born: 0, expires: 60_000, guessed: false },
      requested: 0,
      serial: 0,
      usefulUntil: 60_000,
      cost: 0,
    },
    body: { digest: hash('sha256', bytes), size: bytes.length, checksums: [] },
  }
  return entryOf({ ...response, ...more }, bytes.length > 0 ? [bytes] : [], 0)
}

export const PAGE = 32 * 1024
const FILLER = Buffer.alloc(PAGE)

/** A memory tier with room for about so many pages, and requests that fill it as the proxy's do. */
export class Site {
  isOfUse = (_key) => true
  /** The cost of the misses that the tier puts down to its size. */
  wantOfRoom = 0
  work = 0
  time = 0

  constructor(pages) {
    this.tier = new MemoryTier({ capacity: pages * PAGE, now: () => this.time, isOfUse: (key) => this.isOfUse(key) })
  }

  has(name) {
    return this.tier.peek(keyFor(name)).length > 0
  }

  ask(name, cost = 0, size = PAGE) {
    const key = keyFor(name)
    if (this.has(name)) {
      this.tier.use(key)
      return true
    }
    this.work += cost
    if (this.tier.lostForWantOfRoom(key, 0) !== undefined) this.wantOfRoom += cost
    const body = { digest: hash('sha256', key.id), size, checksums: [] }
    this.tier.set(key, [{ ...EMPTY, cost, body, lifetime: { expires: this.time + 60_000 }, parts: [FILLER] }])
    return false
  }

  hitRatio(names, costOf = (_name) => 0) {
    return names.filter((name) => this.ask(name, costOf(name))).length / names.length
  }
}

const EMPTY = entryFor(Buffer.alloc(0))

export const numbers = (count, first = 0) => Array.from({ length: count }, (_, index) => first + index)
export const times = (count, names) => numbers(count).flatMap(() => names)
