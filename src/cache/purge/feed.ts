import { deflateRawSync, inflateRawSync } from 'node:zlib'
import { LRUCache } from 'lru-cache'
import { z } from 'zod'
import type { MetaStore } from '../../../stores/contract.ts'
import { feedOf } from '../../../stores/fallbacks.ts'
import { seal, unseal } from '../storage/envelope.ts'
import { KeyedQueue } from '../storage/keyed-queue.ts'
import { newToken } from '../storage/token.ts'
import type { Mark, News } from './marks.ts'

const marksShape = z.array(z.object({ name: z.string(), soft: z.boolean().optional(), by: z.string() }))
/** Marks that are too many for a line lie at a key of their own, which the line names. */
const lineShape = z.object({ id: z.string(), marks: marksShape.or(z.string().regex(/^f-[\da-f]{12}$/)) })

const LONGEST_LINE = 1000
const ATTACHMENT_TTL = 5000
const LARGEST_ATTACHMENT = 4 * 1024 * 1024
/** More than any feed holds. */
const MOST_IDS = 2000

export const fitsInLine = (marks: readonly Mark[]): boolean => Buffer.byteLength(JSON.stringify(marks)) <= LONGEST_LINE

/** A short list of the latest purges in the meta store, which every instance follows. */
export class Feed {
  readonly #store: MetaStore
  readonly #exchange: ReturnType<typeof feedOf>
  readonly #tell: (news: News) => void
  readonly #onRewind: () => void
  /** The ids of the lines that have been heard, in that order. */
  #heard: string[] = []
  #wasEmpty = false
  readonly #absorbing = new KeyedQueue()
  /** This instance's own attachments, which it need not read back. */
  readonly #attached = new LRUCache<string, readonly Mark[]>({ max: 64 })

  /** `onRewind` hears that the store has gone back in time, as after a failover, and has forgotten purges. */
  constructor(store: MetaStore, tell: (news: News) => void, onRewind: () => void) {
    this.#store = store
    this.#exchange = feedOf(store)
    this.#tell = tell
    this.#onRewind = onRewind
  }

  /** Catches up with the feed's end. */
  async read(): Promise<void> {
    // An empty feed could not be told from one that was lost, so it gets a first line.
    if ((await this.#trade(undefined)) === 0) await this.#trade([])
  }

  /** Returns a function that adds a line with these marks, and catches up. On a store that keeps order, it calls at once. */
  announcer(whole: readonly Mark[]): () => Promise<unknown> {
    const marks = whole.map(({ name, soft, by }) => ({ name, soft, by }))
    if (fitsInLine(marks)) return () => this.#trade(marks)
    const key = `f-${newToken()}`
    // Packed, so that a flood of purges does not push responses out. To the others, one that is missing is a gap.
    const attaching = this.#store.write(key, deflateRawSync(seal(marks)), ATTACHMENT_TTL).catch(() => {})
    this.#attached.set(key, marks)
    return async () => {
      if (!this.#store.keepsOrder) await attaching
      await this.#trade(key)
    }
  }

  /** Resolves with the number of lines that the store has shown. */
  async #trade(marks: readonly Mark[] | string | undefined): Promise<number> {
    const [id, asked] = [newToken(), this.#heard.at(-1)]
    const line = marks && `${id} ${seal({ id, marks }).toString('latin1').replace('\n', '\t')}`
    const lines = await this.#exchange(line, asked)
    await this.#absorbing.run('', () => this.#absorb(lines, asked))
    return lines.length
  }

  async #absorb(lines: readonly string[], asked: string | undefined): Promise<void> {
    // A store that refuses the first line would otherwise put all of memory in doubt at each poll. That line is a gap again.
    if (this.#wasEmpty && lines.length === 0) return
    this.#wasEmpty = lines.length === 0
    const placeOf = (line: string): number => this.#heard.lastIndexOf(lineIdOf(line))
    const known = lines.findLastIndex((line) => placeOf(line) >= 0)
    const reached = known < 0 ? -1 : placeOf(lines[known] as string)
    if (reached < 0 || reached < this.#heard.lastIndexOf(asked ?? '')) {
      if (reached >= 0) this.#heard.length = reached + 1
      this.#tell({ kind: 'gap' })
      // Lines are dropped oldest first. An old one that has outlasted a newer is no accident, unless it is damage.
      if (reached >= 0 && lines.slice(known).every(contentOf)) this.#onRewind()
    }
    const unheard = lines.slice(known + 1)
    const contents = await Promise.all(unheard.map((line) => this.#marksIn(contentOf(line))))
    unheard.map(lineIdOf).forEach((id, index) => {
      if (!contents[index]) this.#tell({ kind: 'gap' })
      this.#tell({ kind: 'heard', marks: contents[index] ?? [], line: id })
      if (this.#heard.push(id) > 2 * MOST_IDS) this.#heard.splice(0, MOST_IDS)
    })
  }

  async #marksIn(marks: readonly Mark[] | string | undefined): Promise<readonly Mark[] | undefined> {
    if (typeof marks !== 'string') return marks
    const unpack = (bytes: Buffer | undefined): Mark[] | undefined =>
      unseal(bytes && inflateRawSync(bytes, { maxOutputLength: LARGEST_ATTACHMENT }), marksShape)
    return (
      this.#attached.get(marks) ??
      this.#store
        .read(marks)
        .then(unpack)
        .catch(() => undefined)
    )
  }
}

function lineIdOf(line: string): string {
  return line.slice(0, 12)
}

/** Undefined if the line is damaged. */
function contentOf(line: string): readonly Mark[] | string | undefined {
  const content = unseal(Buffer.from(line.slice(13).replace('\t', '\n'), 'latin1'), lineShape)
  return content?.id === lineIdOf(line) ? content.marks : undefined
}
