import pLimit from 'p-limit'
import { type Cache, type Entry, type Form, formOf, plainOf, type StoredDictionary } from '../../cache/cache.ts'
import type { CacheKey } from '../../cache/policy/key.ts'
import type { Encoding } from '../../config/settings.ts'
import { pause } from '../../deadline.ts'
import { IDENTITY } from '../../http/content-coding.ts'
import { bestJob, canImprove, compress, compressDelta, type Delta } from '../../transform/compression/codings.ts'
import { IdleThread } from '../../transform/compression/idle-thread.ts'
import { decodeWhole } from '../../transform/compression/streams.ts'
import type { Counter } from '../activities.ts'
import type { View } from './offer.ts'

/** Half of Node's pool of threads, so that the disk store and name look-ups are not held up. */
const AT_ONCE = 2
const MOST_WAITING = 64
/** After a slow job the thread rests this many times as long. A container's CPU limit knows nothing of priorities. */
const REST = 3
const LONGEST_REST = 10_000
/** How long another process is given to make the best form. */
const CLAIM_TTL = 30_000
const LOOK_AGAIN_AFTER = 2000
/** A form outlives its entry's freshness by this much, and so is there still after a 304. */
const GRACE = 60_000

/** The entry whose forms are wanted, and where what is done for it is counted. */
export interface Subject {
  readonly key: CacheKey
  readonly entry: Entry
  readonly counter: Counter
}

/** Makes the forms of stored bodies, each once, and keeps them in memory and in the entity store. */
export class Compressor {
  readonly #cache: Cache
  readonly #quick = pLimit(AT_ONCE)
  readonly #slow = pLimit(1)
  readonly #thread = new IdleThread()
  readonly #making = new Map<string, Promise<Form | undefined>>()
  #isClosed = false

  constructor(cache: Cache) {
    this.#cache = cache
  }

  /** For an entry whose body is in memory. Undefined if too much is waiting, or there is no such dictionary. */
  async form(
    subject: Subject,
    name: string,
    dictionary?: () => Promise<StoredDictionary | undefined>,
  ): Promise<Form | undefined> {
    const id = `${plainOf(subject.entry).digest} ${name}`
    let making = this.#making.get(id)
    if (!making) {
      making = this.#find(subject, name, dictionary).finally(() => this.#making.delete(id))
      this.#making.set(id, making)
    }
    return making
  }

  /** Sets off the best quality for a form that is in such demand that it will be kept. */
  improve(subject: Subject, name: string, view: View, now: number): void {
    view.improveAt = Number.POSITIVE_INFINITY
    if (!canImprove(name)) return
    if (this.#slow.pendingCount >= MOST_WAITING || !this.#cache.affordsForm(subject.key, view.size))
      view.improveAt = now + LOOK_AGAIN_AFTER
    // What has failed once is left as it is.
    else this.#slow(() => this.#improve(subject, name, view)).catch(() => {})
  }

  close(): void {
    this.#isClosed = true
    this.#slow.clearQueue()
    this.#thread.close()
  }

  async #find(
    subject: Subject,
    name: string,
    dictionaryOf: (() => Promise<StoredDictionary | undefined>) | undefined,
  ): Promise<Form | undefined> {
    const { entry, counter } = subject
    // The dictionary first, because it must be one of this host's.
    const dictionary = await dictionaryOf?.()
    if (dictionaryOf && !dictionary) return undefined
    const stored = name === IDENTITY ? undefined : await this.#cache.forms.read(entry, name)
    if (stored || this.#quick.pendingCount >= MOST_WAITING) return stored
    const [coding, digest = ''] = name.split('.') as [Encoding | Delta, string?]
    const bytes = await this.#quick(async () => {
      const plain = await plainBytes(entry as StoredDictionary)
      if (name === IDENTITY) return plain
      if (!dictionary) return compress(coding as Encoding, plain)
      return compressDelta(coding as Delta, plain, { digest, bytes: await plainBytes(dictionary) })
    })
    const form = formOf(bytes, !canImprove(name))
    if (name === IDENTITY) return form
    counter.count('compressions', coding)
    void this.#store(entry, name, form)
    return form
  }

  async #improve({ key, entry, counter }: Subject, name: Encoding, view: View): Promise<void> {
    const cache = this.#cache
    const adopt = (best: Form): void => {
      const { parts, size } = best.size < view.size ? best : view
      cache.addForm(key, entry, name, { parts, size, isFinal: true })
    }
    const stored = await cache.forms.read(entry, name)
    if (stored?.isFinal) return adopt(stored)
    if (!entry.parts || !cache.confirm(key, entry)) return
    if (!(await cache.forms.claim(entry, name, CLAIM_TTL))) {
      view.improveAt = cache.now() + LOOK_AGAIN_AFTER
      return
    }
    const plain = await plainBytes(entry as StoredDictionary)
    if (this.#isClosed) return
    const began = performance.now()
    const best = formOf(await this.#thread.run(bestJob(name, plain)), true)
    const took = performance.now() - began
    counter.count('compressions', name)
    adopt(best)
    await this.#store(entry, name, best)
    await pause(Math.min(took * REST, LONGEST_REST), false)
  }

  #store(entry: Entry, name: string, form: Form): Promise<void> {
    const ttl = Math.max(Math.ceil(entry.lifetime.expires - this.#cache.now()), 0) + GRACE
    return this.#cache.forms.write(entry, name, form, ttl)
  }
}

async function plainBytes({ parts, coding }: StoredDictionary): Promise<Buffer> {
  return coding ? decodeWhole(parts, coding.name, coding.plain.size) : Buffer.concat(parts)
}
