import { BlockList, isIP } from 'node:net'
import type { AddressRange } from '../config/settings.ts'

const MOST_REMEMBERED = 10_000

/** A set of addresses and CIDR ranges. */
export class AddressList {
  readonly #ranges = new BlockList()
  readonly #unix: boolean
  readonly #empty: boolean
  // A BlockList check costs as much as half a hit.
  readonly #answers = new Map<string, boolean>()

  constructor(ranges: readonly AddressRange[]) {
    for (const range of ranges) if (range !== 'unix') this.#ranges.addSubnet(range.address, range.bits, range.family)
    this.#unix = ranges.includes('unix')
    this.#empty = ranges.length === 0
  }

  /** For the address of a connection. */
  hasPeer(peer: string): boolean {
    if (this.#empty) return false
    let answer = this.#answers.get(peer)
    if (answer === undefined) {
      answer = peer === 'unix' ? this.#unix : this.has(peer)
      if (this.#answers.size >= MOST_REMEMBERED) this.#answers.clear()
      this.#answers.set(peer, answer)
    }
    return answer
  }

  /** For any text. */
  has(address: string): boolean {
    const version = isIP(address)
    return version !== 0 && this.#ranges.check(address, version === 4 ? 'ipv4' : 'ipv6')
  }
}
