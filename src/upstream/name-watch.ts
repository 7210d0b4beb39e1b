import dns, { type LookupAddress } from 'node:dns'
import type { LookupFunction } from 'node:net'

const RECHECK_AFTER = 2000
/** Some names answer with a few of their addresses at a time. There an address has gone only after this long an absence. */
const PATIENCE = 60_000
/** A name is taken for one of those once this many answers have brought an address back. One may be a rollback. */
const RETURNS = 2

/** Resolves a host name for each new connection, and notices when its addresses change under the old ones. */
export class NameWatch {
  readonly #name: string
  readonly #now: () => number
  readonly #onChange: () => void
  readonly #lastSeen = new Map<string, number>()
  #answer: ReadonlySet<string> = new Set()
  #returns = { count: 0, last: 0 }
  #hasChanged = false
  #checked = 0
  #turn = 0

  constructor(name: string, now: () => number, onChange: () => void) {
    this.#name = name
    this.#now = now
    this.#onChange = onChange
  }

  /** Call for each request: connections that are never idle would otherwise stay on an old address for ever. */
  recheck(): void {
    if (this.#answer.size === 0 || this.#now() - this.#checked < RECHECK_AFTER) return
    // No further check until this one has been answered.
    this.#checked = Number.POSITIVE_INFINITY
    this.#resolve((error) => {
      this.#checked = this.#now()
      if (!error) this.#judge()
    })
  }

  /** For `net.connect`. Connections take turns among the addresses of the preferred family. */
  readonly lookup: LookupFunction = (_, options, done) => {
    this.#resolve((error, found) => {
      if (error) return done(error, [])
      const preferred = found.filter(({ family }) => family === found[0]?.family)
      const first = preferred[this.#turn++ % preferred.length] as LookupAddress
      if (options.all) done(null, [first, ...found.filter((other) => other !== first)])
      else done(null, first.address, first.family)
    })
  }

  #resolve(done: (error: Error | null, found: LookupAddress[]) => void): void {
    dns.lookup(this.#name, { all: true }, (error, found) => {
      if (!error) this.#note(new Set(found.map(({ address }) => address)), this.#now())
      done(error, found)
    })
  }

  #note(answer: ReadonlySet<string>, now: number): void {
    const added = [...answer].filter((address) => !this.#answer.has(address))
    if (now - this.#returns.last >= PATIENCE) this.#returns.count = 0
    if (added.some((address) => this.#lastSeen.has(address)))
      this.#returns = { count: this.#returns.count + 1, last: now }
    this.#hasChanged ||= this.#answer.size > 0 && (added.length > 0 || answer.size !== this.#answer.size)
    this.#answer = answer
    for (const address of answer) this.#lastSeen.set(address, now)
  }

  /** Not after a new connection's own look-up, or each new connection could be the end of the others. */
  #judge(): void {
    const gone = [...this.#lastSeen].filter(([, seen]) => this.#checked - seen >= PATIENCE)
    for (const [address] of gone) this.#lastSeen.delete(address)
    if (this.#returns.count >= RETURNS ? gone.length > 0 : this.#hasChanged) this.#onChange()
    this.#hasChanged = false
  }
}
