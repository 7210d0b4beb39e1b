import type { MetaStore } from '../../../../stores/contract.ts'
import { pause } from '../../../deadline.ts'
import { EVERYTHING, prefixName, type Target, urlName } from '../../policy/names.ts'
import { commonSpelling } from '../../policy/spellings.ts'
import { newToken } from '../../storage/token.ts'
import { fitsInLine } from '../feed.ts'
import { idOf, type Mark, type Marks, type News, type Verdict } from '../marks.ts'
import { type Bookmark, isFromFormat1, type LogMark, MOST_MARKS, type Place, PurgeLog, type Stretch } from './log.ts'

/** Asks about the responses of one record, each with its names. They had survived the log up to this position. */
export interface Format1Query {
  readonly log: string
  readonly position: number
  readonly names: readonly (readonly string[])[]
}

/** Begins the id of a purge that was taken from the log, and need not go back into it. */
const RELAYED = 'log.'
const MOST_IN_BATCH = 1000
const MOST_CLASHES = 50
const LOOK_EVERY = 200
/** An old instance may yet start one. */
const LOOK_WITHOUT_LOG_EVERY = 900

/**
 * A record of format 1 has no generations: it counts unless the purge log names it. So for as long as the store has such
 * a log, new purges are copied into it, behind their answers. Purges that an old instance adds to it are carried out anew.
 */
export class Format1Purges {
  readonly #log: PurgeLog
  readonly #marks: Marks
  readonly #now: () => number
  readonly #purge: (targets: readonly Target[], by: string) => Promise<boolean>
  readonly #logged = new Map<string, LogMark & { readonly position: number }>()
  /** The marks that the log may lack. */
  readonly #owed = new Map<string, LogMark>()
  #place: Place | undefined
  /** Marks up to this position are lost. */
  #floor = 0
  /** Undefined until the store has been reached. */
  #relayed: Bookmark | undefined
  #polled = 0
  #last = Promise.resolve(true)
  #next: Promise<boolean> | undefined

  constructor(
    store: MetaStore,
    marks: Marks,
    now: () => number,
    purge: (targets: readonly Target[], by: string) => Promise<boolean>,
  ) {
    this.#log = new PurgeLog(store)
    this.#marks = marks
    this.#now = now
    this.#purge = purge
  }

  /** This instance's purges are copied at once. Those of others only if they have not done it, for they may have died. */
  note(news: News): void {
    if (news.kind !== 'begun' && news.kind !== 'heard') return
    for (const mark of news.marks) {
      const { name, soft, by } = mark
      if (!by.startsWith(RELAYED)) this.#owed.set(idOf(mark), { name, staleFrom: soft ? this.#now() : undefined, by })
    }
    if (this.#owed.size > MOST_MARKS) {
      this.#owed.clear()
      this.#owed.set(EVERYTHING, { name: EVERYTHING, by: newToken() })
    }
    if (news.kind === 'begun' && this.#place) void this.sync()
  }

  /** The feed keeps a long purge for seconds only, so the answer to one waits for its copy. */
  async secure(marks: readonly Mark[]): Promise<void> {
    if (this.#place && !fitsInLine(marks)) await this.sync()
  }

  poll(): void {
    if (performance.now() - this.#polled < (this.#place || !this.#relayed ? LOOK_EVERY : LOOK_WITHOUT_LOG_EVERY)) return
    this.#polled = performance.now()
    void this.sync()
  }

  /** Exchanges marks with the log, in a round that starts after this call. Resolves with whether that worked. */
  sync(): Promise<boolean> {
    this.#next ??= this.#last.then(() => {
      this.#next = undefined
      return this.#exchange().then(
        () => true,
        () => false,
      )
    })
    this.#last = this.#next
    return this.#next
  }

  /** Empty if the log does not vouch for the record. */
  async judge({ log, position, names }: Format1Query): Promise<Verdict[]> {
    if (!(await this.sync()) || this.#place?.log !== log || this.#floor > position) return []
    return names.map((own) => {
      const found = own
        .flatMap((name) => [this.#logged.get(name), this.#logged.get(idOf({ name, soft: true }))])
        .flatMap((mark) => (mark && mark.position > position ? [mark.staleFrom ?? 'dead'] : []))
      // Another instance may not have copied its purge yet.
      const verdicts = [...found, this.#marks.judge(own, () => true)]
      const times = verdicts.filter((verdict) => typeof verdict === 'number')
      return verdicts.includes('dead') ? 'dead' : times.length > 0 ? Math.min(...times) : 'valid'
    })
  }

  async close(): Promise<void> {
    if (this.#owed.size > 0) await this.sync()
  }

  async #exchange(): Promise<void> {
    const owed = [...this.#owed]
    // Before a purge of everything can end the log, so that nothing which an old instance has added is missed.
    await this.#read()
    let appended = false
    while (owed.length > 0) {
      const batch = owed.splice(0, MOST_IN_BATCH)
      const lacking = batch.filter(([id, { by }]) => this.#logged.get(id)?.by !== by).map(([, mark]) => mark)
      if (this.#place && lacking.length > 0) {
        await this.#append(lacking)
        appended = true
      }
      for (const [id, mark] of batch) if (this.#owed.get(id) === mark) this.#owed.delete(id)
    }
    if (appended) await this.#read()
  }

  async #append(marks: LogMark[]): Promise<void> {
    for (let clashes = 0; !(await this.#log.tryAppend(marks)); clashes++) {
      if (clashes > MOST_CLASHES) throw new Error('the purge log is too busy')
      await pause(Math.random() * Math.min(2 ** clashes, 20))
    }
  }

  async #read(): Promise<void> {
    const stretch = await this.#log.read(this.#place)
    if (stretch?.place.log !== this.#place?.log) {
      this.#logged.clear()
      this.#floor = 0
      this.#place = undefined
    }
    // Old instances may have gone on while no new one ran.
    this.#relayed ??= await this.#log.readBookmark()
    if (!this.#relayed) {
      // The first new instance: nothing is stored in format 2 yet.
      this.#relayed = stretch?.place ?? { log: '', position: 0 }
      void this.#log.writeBookmark(this.#relayed)
    }
    if (!stretch) return
    this.#absorb(stretch)
    this.#relay(stretch, this.#relayed)
  }

  #relay({ place, start, batches }: Stretch, from: Bookmark): void {
    const unseen = batches.slice(from.log === place.log ? Math.max(from.position - start, 0) : 0)
    const targets = unseen.filter(isFromFormat1).flatMap(({ marks }) => marks.map(targetOf).map(respelled))
    this.#relayed = place
    if (targets.length === 0) return
    void this.#purge(targets, RELAYED + newToken()).then((done) => (done ? this.#log.writeBookmark(place) : undefined))
  }

  #absorb({ place, start, batches }: Stretch): void {
    if (start > (this.#place?.position ?? 0)) this.#floor = start
    this.#place = place
    batches.forEach(({ marks }, index) => {
      for (const mark of marks) {
        const id = idOf(targetOf(mark))
        this.#logged.delete(id)
        this.#logged.set(id, { ...mark, position: start + index + 1 })
      }
    })
    for (const [id, { position }] of this.#logged) {
      if (this.#logged.size <= MOST_MARKS) break
      this.#floor = Math.max(this.#floor, position)
      this.#logged.delete(id)
    }
  }
}

function targetOf({ name, staleFrom }: LogMark): Target {
  return { name, soft: staleFrom !== undefined || undefined }
}

/** Format 1 may name a URL or prefix in any of its spellings, and a prefix of any depth. */
function respelled({ name, soft }: Target): Target {
  const [, kind, host = '', target = ''] = /^([up]):([^/]*)(\/.*)$/.exec(name) ?? []
  return { name: kind ? (kind === 'u' ? urlName : prefixName)(host, commonSpelling(target)) : name, soft }
}
