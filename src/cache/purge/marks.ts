import { hash } from 'node:crypto'
import { detached } from '../../http/text.ts'
import { type Locator, pathOf } from '../../http/url.ts'
import { ANY_HOST, spellingsOf } from '../policy/spellings.ts'
import { type Labels, tagsOf } from '../policy/tags.ts'

/** Says that everything of that name, fetched before the mark, is dead; or stale, if the mark is soft. */
export interface Mark {
  readonly name: string
  /** For a soft mark, the time from which its responses are stale. */
  readonly staleFrom?: number | undefined
}

export type Verdict = 'valid' | 'dead' | { readonly staleFrom: number }

type Url = Pick<Locator, 'host' | 'target'>

const LONGEST_NAME = 200
const PREFIX = 'p:'
// A name that is a digest may be of any kind.
const MAY_BE_TAG = /^[tg#]/
const MAY_BE_FOR_ANY_HOST = /^(?:[up]:\*|#)/

export const EVERYTHING = '*'
export const urlMark = (host: string, target: string): string => bounded(`u:${host}${target}`)
export const tagMark = (tag: string): string => bounded(`t:${tag}`)
export const groupMark = (host: string, group: string): string => bounded(`g:${host} ${group}`)
/** A very long prefix is cut short, and so purges more than was asked. */
export const prefixMark = (host: string, path: string): string => `${PREFIX}${host}${path}`.slice(0, LONGEST_NAME)
/** A path with any query is the prefix that ends in its question mark. */
export const pathMark = (host: string, path: string): string => prefixMark(host, `${path}?`)

function bounded(name: string): string {
  return name.length <= LONGEST_NAME ? name : `#${hash('sha256', name, 'base64url')}`
}

/** When a mark was made, on both clocks. */
interface Stamp {
  /** On this process's clock, which orders marks against its fills and hot entries. */
  tick: number
  /** In the purge log, which orders marks against stored records. Infinity until the log has it. */
  position: number
  staleFrom: number
}

const MOST_MARKS = 100_000

/** The latest mark of each name that this process knows of, and the verdicts that follow from them. */
export class Marks {
  /** Goes up with every mark. While it stands still, no verdict changes. */
  tick = 0
  /** `purge.tagHeaders`. They are read at each verdict, so that a reload reaches what is stored or on its way. */
  tagHeaders: readonly string[] = []
  readonly #hard = new Map<string, Stamp>()
  readonly #soft = new Map<string, Stamp>()
  /** Stands in for the marks that have been forgotten: whatever is older is dead. */
  #floor = { tick: 0, position: 0 }
  #hasPrefixes = false
  #hasAnyHost = false
  /** The tick of the newest mark on a tag. Marks on URLs, which every write makes, need no look at anyone's tags. */
  #tagged = -1

  /** A mark made here. It holds against every stored record until `settle` gives it a position. */
  impose(mark: Mark): void {
    this.#stamp(mark, Number.POSITIVE_INFINITY)
  }

  /** A mark that another process put in the log. */
  learn(mark: Mark, position: number): void {
    this.#stamp(mark, Math.max(position, this.#table(mark).get(mark.name)?.position ?? 0))
  }

  /** The log has taken a mark that was imposed here. */
  settle(mark: Mark, position: number): void {
    const stamp = this.#table(mark).get(mark.name)
    if (stamp) stamp.position = position
  }

  /** Marks up to this position are lost, so everything older is dead. */
  raiseFloor(position: number): void {
    this.#floor = { tick: ++this.tick, position }
  }

  /** Forgets all marks, and kills all that this process holds. */
  clear(): void {
    this.#hard.clear()
    this.#soft.clear()
    this.raiseFloor(0)
  }

  /** What the marks made after `since` say of a response. */
  judge(key: Url, labels: Labels, clock: 'tick' | 'position', since: number): Verdict {
    if (this.#floor[clock] > since) return 'dead'
    let staleFrom = Number.POSITIVE_INFINITY
    const names = this.#namesOf(key)
    if (this.#tagged > (clock === 'tick' ? since : -1)) {
      for (const tag of tagsOf(labels, this.tagHeaders)) names.push(tagMark(tag))
      for (const group of labels.groups) names.push(groupMark(key.host, group))
    }
    for (const name of names) {
      const [hard, soft] = [this.#hard.get(name), this.#soft.get(name)]
      if (hard && hard[clock] > since) return 'dead'
      if (soft && soft[clock] > since) staleFrom = Math.min(staleFrom, soft.staleFrom)
    }
    return Number.isFinite(staleFrom) ? { staleFrom } : 'valid'
  }

  /** The spelling as written counts too, because a log may hold marks that were made in no other. */
  #namesOf({ host, target }: Url): string[] {
    const names = [EVERYTHING]
    for (const spelling of spellingsOf(target)) {
      this.#addNames(names, host, spelling)
      if (this.#hasAnyHost) this.#addNames(names, ANY_HOST, spelling)
    }
    return names
  }

  #addNames(names: string[], host: string, target: string): void {
    names.push(urlMark(host, target))
    if (!this.#hasPrefixes) return
    const longest = prefixMark(host, target)
    for (let end = longest.indexOf('/'); end >= 0; end = longest.indexOf('/', end + 1)) {
      names.push(longest.slice(0, end + 1))
    }
    if (longest.length === LONGEST_NAME) names.push(longest)
    names.push(pathMark(host, pathOf(target)))
  }

  #table({ staleFrom }: Mark): Map<string, Stamp> {
    return staleFrom === undefined ? this.#hard : this.#soft
  }

  #stamp(mark: Mark, position: number): void {
    const table = this.#table(mark)
    table.delete(mark.name)
    table.set(detached(mark.name), { tick: ++this.tick, position, staleFrom: mark.staleFrom ?? 0 })
    this.#hasPrefixes ||= mark.name.startsWith(PREFIX)
    this.#hasAnyHost ||= MAY_BE_FOR_ANY_HOST.test(mark.name)
    if (MAY_BE_TAG.test(mark.name)) this.#tagged = this.tick
    if (table.size > MOST_MARKS) this.#forgetOldest(table)
  }

  #forgetOldest(table: Map<string, Stamp>): void {
    for (const [name, { tick, position }] of table) {
      if (table.size <= MOST_MARKS * 0.9) return
      if (!Number.isFinite(position)) continue
      this.#floor = { tick: Math.max(this.#floor.tick, tick), position: Math.max(this.#floor.position, position) }
      table.delete(name)
    }
  }
}
