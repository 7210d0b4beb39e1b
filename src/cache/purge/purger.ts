import { randomBytes } from 'node:crypto'
import { setTimeout as delay, setImmediate as endOfTurn } from 'node:timers/promises'
import { type MetaStore, writeTimeout } from '../../../stores/contract.ts'
import { within } from '../../deadline.ts'
import type { CacheKey } from '../policy/key.ts'
import type { Entry } from '../storage/entry.ts'
import { EVERYTHING, type Mark, Marks, type Verdict } from './marks.ts'
import { type Batch, type News, type Place, PurgeLog, PurgeLogError } from './purge-log.ts'

/** With a writer's recovery and replay, this must fit the second within which all instances follow a purge. */
const POLL_INTERVAL = 250
const MOST_PENDING = 50_000
const MOST_IN_BATCH = 1000

/** Keeps this process's marks in step with the purge log: its own go out, and those of others come in. */
export class Invalidation {
  readonly marks = new Marks()
  /** With workers: passes a purge to the others, and resolves once they have adopted it. */
  spread: ((marks: readonly Mark[], logged: boolean) => Promise<void>) | undefined
  readonly #store: MetaStore
  readonly #log: PurgeLog
  readonly #timeout: number
  readonly #now: () => number
  readonly #onError: (error: Error) => void
  readonly #poller: NodeJS.Timeout | undefined
  /** Marks made here that the log has not been seen to hold, by kind and name. */
  readonly #pending = new Map<string, Mark>()
  /** The batch on its way to the log. */
  #sent: Batch | undefined
  #place: Place | undefined
  #inStep = false
  #closed = false
  #reported = false
  #running: Promise<boolean> | undefined
  #queued: Promise<boolean> | undefined

  constructor(store: MetaStore, timeout: number, now: () => number, onError: (error: Error) => void) {
    this.#store = store
    this.#log = new PurgeLog(store)
    this.#timeout = timeout
    this.#now = now
    this.#onError = onError
    if (!store.inProcess) this.#poller = setInterval(() => this.#running ?? this.sync(), POLL_INTERVAL).unref()
    store.watch?.(() => this.#closed || this.sync())
  }

  /** How far the log has been read. Undefined until it has been reached once. */
  get place(): Place | undefined {
    return this.#place
  }

  /** The marks that wait for the log. */
  get pending(): Mark[] {
    return [...this.#pending.values()]
  }

  /**
   * The marks hold in this process at once, and on all workers when this resolves. It resolves with whether the log
   * has them too; if not, they wait for it.
   */
  async purge(marks: readonly Mark[]): Promise<boolean> {
    const logged = await this.#own(marks)
    await this.spread?.(marks, logged)
    return logged
  }

  /** Makes another worker's marks hold here: from the log if that works, and otherwise as this process's own. */
  async adopt(marks: readonly Mark[], logged: boolean): Promise<void> {
    if (logged && (await within(this.sync(), this.#timeout, false))) return
    const owning = this.#own(marks)
    // The marks hold already. Only a worker that is starting needs to wait for the log.
    if (!this.#place) await owning
  }

  #own(marks: readonly Mark[]): Promise<boolean> {
    const overflow = this.#pending.size + marks.length > MOST_PENDING
    if (overflow) {
      this.#pending.clear()
      this.marks.clear()
    }
    for (const mark of overflow ? [{ name: EVERYTHING }] : marks) {
      this.marks.impose(mark)
      this.#pending.set(idOf(mark), { ...mark })
    }
    return within(this.sync(), this.#timeout, false)
  }

  /** After an outage, replays and catches up before the store is read again. */
  async recover(): Promise<void> {
    if (!this.#inStep) await within(this.#running ?? this.sync(), this.#timeout, false)
  }

  /** Exchanges marks with the log, in a round that starts after this call. Resolves with whether that worked. */
  sync(): Promise<boolean> {
    if (this.#running) {
      this.#queued ??= this.#running.then(() => {
        this.#queued = undefined
        return this.sync()
      })
      return this.#queued
    }
    const settle = (inStep: boolean): boolean => {
      this.#running = undefined
      this.#inStep = inStep
      if (inStep) this.#reported = false
      return inStep
    }
    this.#running = this.#exchange().then(
      () => settle(true),
      (error) => {
        // The store's own failures are its guard's to report.
        if (error instanceof PurgeLogError && !this.#reported) this.#onError(error)
        this.#reported ||= error instanceof PurgeLogError
        return settle(false)
      },
    )
    return this.#running
  }

  /** Whether the entry has survived the marks made since it was last checked. */
  confirm(key: CacheKey, entry: Entry): boolean {
    if (entry.tick === this.marks.tick) return true
    return this.enforce(entry, this.marks.judge(key, entry, 'tick', entry.tick))
  }

  enforce(entry: Entry, verdict: Verdict): boolean {
    if (verdict === 'dead') return false
    if (verdict !== 'valid') {
      const expires = Math.min(entry.lifetime.expires, verdict.staleFrom, this.#now())
      entry.lifetime = { ...entry.lifetime, expires }
    }
    entry.tick = this.marks.tick
    return true
  }

  /** Resolves with the number of marks that never reached the log. */
  async close(): Promise<number> {
    this.#closed = true
    clearInterval(this.#poller)
    // A store that counts as down may be back a moment later, and these purges exist nowhere else.
    const deadline = performance.now() + writeTimeout(this.#timeout)
    while (this.#pending.size > 0 && performance.now() < deadline) {
      if (!(await within(this.sync(), deadline - performance.now(), false))) await delay(POLL_INTERVAL / 4)
    }
    return this.#pending.size
  }

  async #exchange(): Promise<void> {
    // Marks gather while an outside store is busy. The heap never is, and a batch for each write was a third of a POST.
    if (this.#store.inProcess && this.#pending.size > 0) await endOfTurn()
    // Later marks are left to the next round, so that a stream of purges cannot keep this one from ending.
    const owed = this.pending
    do await this.#exchangeBatch(owed.splice(0, MOST_IN_BATCH))
    while (owed.length > 0)
  }

  async #exchangeBatch(marks: Mark[]): Promise<void> {
    // Between the append and the read, another process may have started a new log.
    for (let tries = 0; tries < 3; tries++) {
      try {
        if (marks.length > 0) await this.#append(marks)
      } finally {
        // A process that cannot write still follows the others.
        this.#absorb(await this.#log.read(this.#place))
      }
      if (marks.length === 0) return
      if (!this.#sent) return this.#store.announce?.()
    }
    throw new PurgeLogError('the purge log keeps losing what is appended to it')
  }

  async #append(marks: Mark[]): Promise<void> {
    const id = randomBytes(9).toString('base64url')
    this.#sent = { id, marks }
    for (let clashes = 0; !(await this.#log.tryAppend({ id, marks })); clashes++) {
      if (clashes > 50) throw new PurgeLogError('the purge log is too busy')
      await delay(Math.random() * Math.min(2 ** clashes, 20))
    }
  }

  #absorb({ place, start, batches }: News): void {
    if (place.log !== this.#place?.log) {
      this.marks.clear()
      for (const mark of this.#pending.values()) this.marks.impose(mark)
    }
    const reached = place.log === this.#place?.log ? this.#place.position : 0
    if (start > reached) this.marks.raiseFloor(start)
    batches.forEach(({ id, marks }, index) => {
      const position = start + index + 1
      if (id === this.#sent?.id) this.#settle(this.#sent.marks, position)
      else for (const mark of marks) this.marks.learn(mark, position)
    })
    this.#place = place
  }

  #settle(marks: readonly Mark[], position: number): void {
    for (const mark of marks) {
      // If the same name was purged again meanwhile, that mark is still owed.
      if (this.#pending.get(idOf(mark)) !== mark) continue
      this.#pending.delete(idOf(mark))
      this.marks.settle(mark, position)
    }
    this.#sent = undefined
  }
}

function idOf({ name, staleFrom }: Mark): string {
  return `${staleFrom === undefined ? 'hard' : 'soft'} ${name}`
}
