import dns, { type LookupAddress } from 'node:dns'
import type { LookupFunction } from 'node:net'

const RECHECK_AFTER = 2000

/** Resolves a host name for each new connection, and notices when its addresses change under the old ones. */
export class NameWatch {
  readonly #name: string
  readonly #now: () => number
  readonly #onChange: () => void
  #addresses: string | undefined
  #checked = 0
  #turn = 0

  constructor(name: string, now: () => number, onChange: () => void) {
    this.#name = name
    this.#now = now
    this.#onChange = onChange
  }

  /** Call for each request: connections that are never idle would otherwise stay on an old address for ever. */
  recheck(): void {
    if (this.#addresses === undefined || this.#now() - this.#checked < RECHECK_AFTER) return
    // No further check until this one has been answered.
    this.#checked = Number.POSITIVE_INFINITY
    this.#resolve(() => {})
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
      this.#checked = this.#now()
      if (!error) {
        const addresses = found
          .map(({ address }) => address)
          .sort()
          .join()
        if (this.#addresses !== undefined && addresses !== this.#addresses) this.#onChange()
        this.#addresses = addresses
      }
      done(error, found)
    })
  }
}
