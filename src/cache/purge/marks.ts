import { detached } from '../../http/text.ts'
import { InFlightMap } from '../../in-flight.ts'
import type { CacheKey } from '../policy/key.ts'
import { isUrlName, mayNameUrl, namesOfLabels, namesOfUrl, type Target, type Url, urlName } from '../policy/names.ts'
import { isRuleKey, type ListedRule } from '../policy/no-vary-search.ts'
import { commonSpelling } from '../policy/spellings.ts'
import type { Labels } from '../policy/tags.ts'
import { type Entry, expire } from '../storage/entry.ts'

/** One name of one purge. */
export interface Mark extends Target {
  /** Tells that purge from others of the same name. */
  readonly by: string
}

/** A No-Vary-Search rule that this instance uses. */
export interface KnownRule extends ListedRule {
  /** The tick of the last purge of a URL that may have been made without it. */
  readonly since: number
}

/** What happens to an instance's marks. All its processes apply the same news in the same order, so their ticks agree. */
export type News =
  /** A purge made here has begun, or has been carried out in the store. */
  | { readonly kind: 'begun' | 'done'; readonly marks: readonly Mark[] }
  /** A line of the feed. */
  | { readonly kind: 'heard'; readonly marks: readonly Mark[]; readonly line?: string }
  /** Lines of the feed were missed. */
  | { readonly kind: 'gap' }
  | { readonly kind: 'rules'; readonly rules: readonly KnownRule[] }

/** Where a new worker starts. */
export interface Snapshot {
  readonly tick: number
  readonly line: string | undefined
  readonly pending: readonly Mark[]
  readonly searchRules?: readonly KnownRule[]
}

/** A number is the time from which the response is stale. `unknown` means that marks are missing: ask the store. */
export type Verdict = 'valid' | 'dead' | 'unknown' | number

/** The latest purge of one name. */
interface Latest {
  readonly by: string
  /** The tick at which it was first heard of. A fetch that began later has the new content. */
  readonly first: number
  /** And last. Only what was read from the store later than that has been checked against it. */
  last: number
  /** The `first` of the purge before it. */
  readonly before: number
  readonly time: number
}

/** What cannot ask a store about the marks that have been forgotten. */
export interface Dependant {
  /** It has no more need of the marks up to this tick. */
  readonly checked: number
  /** The marks so far are to be forgotten as soon as it has checked them. */
  prepare(): void
  /** Those up to this tick are forgotten when this returns. */
  catchUp(tick: number): void
}

const MOST_MARKS = 100_000
/** Up to this many are kept while the dependant still needs them. */
const MOST_MARKS_NEEDED = 300_000
const MOST_LINES = 20_000

export function idOf({ name, soft }: Target): string {
  return soft ? `~${name}` : name
}

/** The recent purges, in memory. They reach what the store cannot: the memory tier, and the fetches in flight. */
export class Marks {
  /** The one clock of purges. It goes up with each that is heard of, and while it stands still, a hit checks nothing. */
  tick = 0
  /** The newest line of the feed that has been heard. */
  line: string | undefined
  /** `purge.tagHeaders`. They are read at each verdict, so that a reload reaches what is on its way. */
  tagHeaders: readonly string[] = []
  /** Every purge of a URL names its keys under these rules too. */
  searchRules: readonly KnownRule[] = []
  /** The tick of the newest mark that may be on a URL. */
  lastOnUrl = 0
  dependant: Dependant | undefined
  onRefetch: ((names: readonly string[]) => void) | undefined
  /** This instance's purges that the store does not show yet. */
  readonly pending = new InFlightMap<string, Mark>()
  /** Of those, the ticks of the ones that are not in the feed either, oldest first. */
  readonly #unannounced = new InFlightMap<string, number>()
  readonly #latest = new Map<string, Latest>()
  readonly #lines = new Map<string, number>()
  readonly #now: () => number
  /** Marks up to this tick may be missing. */
  #floor = 0
  /** The tick of the newest mark that is not on one URL. Writes alone need no look at anyone's tags or prefixes. */
  #wide = 0

  constructor(now: () => number) {
    this.#now = now
  }

  apply(news: News): void {
    if (news.kind === 'rules') {
      this.searchRules = news.rules
      return
    }
    if (news.kind === 'gap') this.#floor = ++this.tick
    else if (news.kind !== 'done' && news.marks.length > 0) this.tick++
    for (const mark of news.kind === 'gap' ? [] : news.marks) {
      const id = idOf(mark)
      if (news.kind !== 'done') this.#note(id, mark)
      if (news.kind === 'begun') {
        this.pending.set(id, mark)
        if (!this.#unannounced.has(id)) this.#unannounced.set(id, this.tick)
      } else if (this.pending.get(id)?.by === mark.by) {
        this.#unannounced.delete(id)
        if (news.kind === 'done') this.pending.delete(id)
      }
    }
    if (news.kind === 'heard' && news.line !== undefined) this.#reach(news.line)
    const refetched = news.kind === 'done' ? news.marks.filter(({ refetch }) => refetch) : []
    if (refetched.length > 0) this.onRefetch?.(refetched.map(({ name }) => name))
    // Not in the midst of one tick's marks, where an entry could be confirmed against only some of them.
    if (this.#latest.size > MOST_MARKS + this.pending.size) this.#forgetOldest()
  }

  snapshot(): Snapshot {
    return { tick: this.tick, line: this.line, pending: this.pending.values(), searchRules: this.searchRules }
  }

  restore({ tick, line, pending, searchRules = [] }: Snapshot): void {
    this.searchRules = searchRules
    this.tick = tick - 1
    this.apply({ kind: 'begun', marks: pending })
    this.#floor = this.tick = tick
    if (line !== undefined) this.#reach(line)
  }

  /** The tick up to which every purge is older than a fetch that another instance began after this line. */
  tickAt(line: string | undefined): number {
    return this.#lines.get(line ?? '') ?? -1
  }

  namesOf(url: Url, labels: Labels): string[] {
    return [...namesOfUrl(url), ...namesOfLabels(url, labels, this.tagHeaders)]
  }

  /** Whether a purge, other than the one `except`, may have hit a response since its fetch began at this tick. */
  isPurged(url: Url, labels: Labels, since: number, except?: string): boolean {
    return since !== this.tick && this.hitsFetch(this.#suspects(url, labels, since), since, except)
  }

  /** Whether a purge since this tick may have passed the key by, because it did not know the key's rule. */
  mayMiss(key: CacheKey, since: number): boolean {
    return isRuleKey(key) && !this.searchRules.some((rule) => rule.token === key.rule.token && rule.since <= since)
  }

  hitsFetch(names: readonly string[], since: number, except?: string): boolean {
    return (
      this.#floor > since ||
      this.judge(names, (its) => (its.by === except ? its.before : its.first) > since) !== 'valid'
    )
  }

  /** What the marks say of something that was read from the store at this tick. */
  sinceRead(names: readonly string[], since: number): Verdict {
    if (since === this.tick && this.pending.size === 0) return 'valid'
    if (this.#floor > since) return 'unknown'
    return this.judge(names, ({ last }, id) => last > since || this.pending.has(id))
  }

  /** Whether an entry in memory has survived the marks made since it was last checked. */
  confirm(url: Url, entry: Entry): boolean {
    const since = entry.tick
    if (since === this.tick) return true
    if (this.doubts(entry)) return false
    return this.enforce(
      entry,
      this.judge(this.#suspects(url, entry, since), ({ last }) => last > since),
    )
  }

  /** Whether only the store can tell if the entry has been purged. */
  doubts({ tick }: Entry): boolean {
    return this.#floor > tick
  }

  enforce(entry: Entry, verdict: Verdict): boolean {
    if (verdict === 'dead' || verdict === 'unknown') return false
    if (verdict !== 'valid') expire(entry, verdict, this.#now())
    entry.tick = this.tick
    return true
  }

  /** The verdict of those marks that `count`. */
  judge(names: readonly string[], counts: (latest: Latest, id: string) => boolean): Verdict {
    let staleFrom = Number.POSITIVE_INFINITY
    for (const name of names) {
      const softId = idOf({ name, soft: true })
      const [hard, soft] = [this.#latest.get(name), this.#latest.get(softId)]
      if (hard && counts(hard, name)) return 'dead'
      if (soft && counts(soft, softId)) staleFrom = Math.min(staleFrom, soft.time)
    }
    return Number.isFinite(staleFrom) ? staleFrom : 'valid'
  }

  #suspects(url: Url, labels: Labels, since: number): string[] {
    return this.#wide > since ? this.namesOf(url, labels) : [urlName(url.host, commonSpelling(url.target))]
  }

  #note(id: string, { name, by }: Mark): void {
    const { tick } = this
    const old = this.#latest.get(id)
    const latest = old?.by === by ? old : { by, first: tick, last: tick, before: old?.first ?? 0, time: this.#now() }
    latest.last = tick
    this.#latest.delete(id)
    this.#latest.set(detached(id), latest)
    if (!isUrlName(name)) this.#wide = tick
    if (mayNameUrl(name)) this.lastOnUrl = tick
  }

  #forgetOldest(): void {
    const forgotten: string[] = []
    const checked = this.#latest.size > MOST_MARKS_NEEDED + this.pending.size ? undefined : this.dependant?.checked
    let floor = this.#floor
    for (const [id, { last }] of this.#latest) {
      if (this.#latest.size - forgotten.length <= MOST_MARKS * 0.9 + this.pending.size) break
      if (this.pending.has(id)) continue
      if (last > (checked ?? last)) {
        this.dependant?.prepare()
        break
      }
      floor = Math.max(floor, last)
      forgotten.push(id)
    }
    this.dependant?.catchUp(floor)
    this.#floor = floor
    for (const id of forgotten) this.#latest.delete(id)
  }

  #reach(line: string): void {
    const unannounced = this.#unannounced.get(this.#unannounced.oldestKey ?? '') ?? this.tick + 1
    this.line = line
    this.#lines.set(line, unannounced - 1)
    if (this.#lines.size > MOST_LINES)
      for (const old of [...this.#lines.keys()].slice(0, MOST_LINES / 2)) this.#lines.delete(old)
  }
}
