/** The time that Larder has to follow a purge, a store's return or a backend's failure. */
export const FOLLOW_MS = 1000

const KEPT = 200
/** On a saturated machine steady time stands still, and old spells would excuse everything. */
const LONG_AGO_MS = 30_000

/** What has been done to the fleet, and when: all that a check may draw an allowance from. */
export class History {
  /** The connections, as `client port>server port`, that a worker had when it was killed. */
  severed = new Set()
  #clock
  #spells = new Map()
  #writes = new Map()

  constructor(clock) {
    this.#clock = clock
  }

  /** Begins a spell of trouble, and returns what ends it. `subject` is `store`, `worker`, `wipe` or a path. */
  begin(subject) {
    const spell = { from: this.#clock.now(), to: undefined }
    append(this.#spells, subject, spell)
    return () => {
      spell.to ??= this.#clock.now()
    }
  }

  /** The subject's spells that had not been over for FOLLOW_MS at that moment, or have begun since. */
  spellsSince(subject, moment) {
    const since = ({ to }) => !to || (moment.at - to.at < LONG_AGO_MS && this.#clock.steady(to, moment) <= FOLLOW_MS)
    return (this.#spells.get(subject) ?? []).filter(since)
  }

  /** Notes that `instance` has answered a write or purge, after which `name`, a path or group, is at `version`. */
  answered(name, write) {
    append(this.#writes, name, { ...write, moment: this.#clock.now() })
  }

  /** The writes to these names that replaced `version`, and had been answered at that moment. */
  writesAfter(names, version, moment) {
    const writes = names.flatMap((name) => this.#writes.get(name) ?? [])
    return writes.filter((write) => write.version > version && write.moment.at < moment.at)
  }

  /** The longest steady time between the two moments for which the store was reachable without a break. */
  reachable(from, to) {
    let [start, longest] = [from, 0]
    for (const outage of this.#spells.get('store') ?? []) {
      if (outage.from.at > to.at || outage.to?.at < from.at) continue
      longest = Math.max(longest, this.#clock.steady(start, outage.from))
      start = outage.to ?? to
    }
    return Math.max(longest, this.#clock.steady(start, to))
  }
}

function append(lists, key, item) {
  lists.set(key, [...(lists.get(key) ?? []).slice(-KEPT), item])
}
