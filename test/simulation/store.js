import { crc32 } from 'node:zlib'
import { OUTSIDE } from './clock.js'
import { FEED_KEY, isExpected } from './internals.js'

/** The one store that all instances share. `kind` is `redis`, `memcached` or `plain`, which has only the six methods. */
export class Store {
  /** While it is set: `{ rate, only }`, the share of calls that go wrong, and the one instance that it concerns. */
  storm
  #world
  #values = new Map()
  /** The keys that are written with `swap`. A plain store keeps them apart. */
  #state
  #feed = []
  #watchers = []

  constructor(world) {
    this.#world = world
    this.#state = world.plan.store === 'plain' ? new Map() : this.#values
  }

  connect(process) {
    const { plan, clock, history } = this.#world
    const [values, state] = [this.#values, this.#state]
    const link = { process, arrived: 0, answered: 0 }
    const remote =
      (name, effect) =>
      (...args) =>
        this.#call(link, name, args, effect)
    const read = (items, key) => this.#live(items, key)?.value
    const put = (items, key, value, ttl) => void items.set(key, { value, expires: clock.now + ttl })
    const swap = (items) => (key, expected, next, ttl) => {
      const matches = isExpected(read(items, key), expected)
      if (matches) put(items, key, next, ttl)
      return matches
    }
    const client = {
      read: remote('read', (key) => read(values, key)),
      write: remote('write', (key, value, ttl) => {
        put(values, key, value, ttl)
        history.written(key, value)
      }),
      keep: remote('keep', (key, ttl) => {
        const item = this.#live(values, key)
        if (item) item.expires = Math.max(item.expires, clock.now + ttl)
        return item !== undefined
      }),
      remove: remote('remove', (key) => {
        values.delete(key)
        history.removed.set(key, clock.now)
      }),
      readState: remote('readState', (key) => read(state, key)),
      swap: async (key, expected, next, ttl) => {
        const won = await this.#call(link, 'swap', [key, expected, next, ttl], swap(state))
        if (won && !isExpected(next, expected) && next.includes('"token"')) process.lastLease = key
        return won
      },
      close: async () => {},
    }
    if (plan.store !== 'plain') client.swapValue = remote('swapValue', swap(values))
    if (plan.store !== 'redis') return client
    return Object.assign(client, {
      keepsOrder: true,
      readValues: remote('readValues', (keys) => keys.map((key) => read(values, key))),
      exchangeFeed: remote('exchangeFeed', (line, from) => this.#exchange(line, from)),
      watch: (listener) => this.#watchers.push({ process, listener }),
      announce: () => {
        for (const other of this.#watchers) {
          if (other.process === process || this.storm) continue
          clock.at(Math.max(link.arrived, clock.now) + this.#latency(), other.process, other.listener)
        }
      },
    })
  }

  /** Evicts or damages any key. */
  spoil(damages) {
    const { dice, history } = this.#world
    const items = dice.pick([this.#values, this.#state])
    const key = dice.pick([...items.keys()])
    if (!key) return
    const item = items.get(key)
    if (damages) item.value = this.#damaged(item.value)
    else items.delete(key)
    history.lost(key, damages ? 'damaged' : 'evicted')
  }

  /** Loses the feed, damages it, or leaves only its newest line, as a flood of purges would. */
  spoilFeed() {
    const { dice, history } = this.#world
    const how = dice.pick(['evicted', 'overrun', 'damaged'])
    const item = this.#state.get(FEED_KEY)
    const lines = item ? item.value.toString('latin1').split('\n') : this.#feed
    const index = dice.below(lines.length)
    if (how !== 'damaged') lines.splice(0, lines.length - (how === 'overrun' ? 1 : 0))
    else if (lines[index]) lines[index] = this.#damaged(Buffer.from(lines[index], 'latin1')).toString('latin1')
    if (item && how === 'evicted') this.#state.delete(FEED_KEY)
    else if (item) item.value = Buffer.from(lines.join('\n'), 'latin1')
    history.lost(FEED_KEY, how)
  }

  #damaged(value) {
    const { dice } = this.#world
    const index = dice.below(value.length)
    if (dice.chance(0.3)) return value.subarray(0, index)
    const copy = Buffer.from(value)
    copy[index] ^= 1 << dice.below(5)
    return copy
  }

  #exchange(line, from) {
    if (line !== undefined) this.#feed.push(line)
    const start = from === undefined ? 0 : this.#feed.findLastIndex((other) => other.startsWith(from))
    return this.#feed.slice(Math.max(start, 0))
  }

  #live(items, key) {
    const item = items.get(key)
    return item && item.expires > this.#world.clock.now ? item : undefined
  }

  #latency() {
    const { dice, plan } = this.#world
    return plan.latency * (dice.chance(0.05) ? dice.between(1, 6) : dice.between(0.2, 1))
  }

  #faultFor({ process }) {
    const { dice, plan } = this.#world
    const { storm } = this
    if (!storm || (storm.only !== undefined && storm.only !== process.instance.slot) || !dice.chance(storm.rate)) return
    const fault = dice.pick(storm.faults)
    // It would take effect after calls that were made behind it.
    return fault === 'lands after failing' && plan.store === 'redis' ? 'slow' : fault
  }

  #call(link, name, args, effect) {
    const { clock, dice, plan, history, trace } = this.#world
    const fault = this.#faultFor(link)
    const stall = fault && fault !== 'refused' ? dice.pick([30, 300, 300, 2600]) * dice.between(0.5, 1.2) : 0
    let arrival = clock.now + this.#latency() + (fault === 'slow' ? stall : 0)
    let answer = arrival + this.#latency() + (fault === 'slow' || fault === 'lands after failing' ? 0 : stall)
    if (fault === 'lands after failing') arrival += 2 * stall
    if (plan.store === 'redis') {
      link.arrived = arrival = Math.max(arrival, link.arrived)
      link.answered = answer = Math.max(answer, arrival, link.answered)
    }
    if (fault) history.disturbed(fault, answer, Math.max(arrival, answer))
    return new Promise((resolve, reject) => {
      let result
      if (fault) trace?.(`${name} ${brief(args[0])}: ${fault}, answered at ${answer.toFixed(1)}`)
      if (fault !== 'refused' && fault !== 'lost')
        clock.at(arrival, OUTSIDE, () => {
          result = effect(...args)
          trace?.(`  store: ${link.process.name} ${name} ${args.map(brief).join(' ')} -> ${brief(result)}`)
        })
      const fails = fault && fault !== 'slow' && fault !== 'slow answer'
      clock.at(answer, link.process, () => (fails ? reject(new Error(fault)) : resolve(result)))
    })
  }
}

function brief(value) {
  if (Array.isArray(value)) return `[${value.map(brief).join(' ')}]`
  if (!Buffer.isBuffer(value)) return String(value ?? '-').slice(0, 12)
  const text = value.toString('latin1')
  const telling = text.match(/X-Fetch: \d+|"(?:token|kind|beat)":[^,}]+/g)
  return `<${telling?.join(' ') ?? `${value.length} bytes #${crc32(value).toString(16)}`}>`
}
