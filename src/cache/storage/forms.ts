import { hash } from 'node:crypto'
import { z } from 'zod'
import type { EntityStore } from '../../../stores/contract.ts'
import type { Cells } from '../../../stores/fallbacks.ts'
import { owned } from '../../../stores/owned.ts'
import { ENCODINGS } from '../../config/settings.ts'
import { type Bodies, SMALL_BODY } from './bodies.ts'
import type { Coding, Entry, Form, StoredResponse } from './entry.ts'
import { seal, unseal } from './envelope.ts'
import { nameOf, partsOfBytes } from './fingerprint.ts'
import { bodyShape, codingShape } from './records.ts'

// What is made of a stored body lies in the entity store as a body of its own. A pointer leads to it, under a key that
// comes from the digest of the plain bytes. So no record names it, no purge has to reach it, and to lose it costs no fetch.

const pointerShape = z.object({
  body: bodyShape.refine(({ size }) => size <= SMALL_BODY),
  isFinal: z.boolean().optional(),
  coding: codingShape.optional(),
})

type Pointer = z.infer<typeof pointerShape>

/** A body as it rests, kept for the browsers that still have it. */
export interface StoredDictionary {
  readonly parts: readonly Buffer[]
  readonly coding?: Coding | undefined
}

const HELD = Buffer.from('held')

/** The other encodings of stored bodies, and the dictionaries. A store that fails has none. */
export class FormStore {
  readonly #store: EntityStore
  readonly #bodies: Bodies
  readonly #cells: Cells
  readonly #keepsForms: boolean

  /** Without `keepsForms`, it has only dictionaries: a store in memory would hold each form a second time. */
  constructor(store: EntityStore, bodies: Bodies, cells: Cells, keepsForms: boolean) {
    this.#keepsForms = keepsForms
    this.#store = store
    this.#bodies = bodies
    this.#cells = cells
  }

  async read(entry: Entry, name: string): Promise<Form | undefined> {
    const found = this.#keepsForms ? await this.#follow(formKey(entry, name)) : undefined
    return found && { parts: found.parts, size: found.body.size, isFinal: found.isFinal === true }
  }

  async write(entry: Entry, name: string, { parts, isFinal }: Form, ttl: number): Promise<void> {
    if (!this.#keepsForms) return
    const [key, body] = [formKey(entry, name), nameOf(parts)]
    return this.#attempt(body.size, async () => {
      const old = await this.#pointerAt(key)
      await this.#bodies.write(body, parts, ttl, async () => old?.body.digest === body.digest)
      await this.#store.write(key, seal({ body, isFinal }), ttl)
      if (old && old.body.digest !== body.digest) await this.#bodies.release(old.body)
    })
  }

  /** For a body that has been replaced. Left to expire, the forms of a page that is often written would fill the store. */
  async release(response: StoredResponse): Promise<void> {
    const releasing = ENCODINGS.map(async (name) => {
      const key = formKey(response, name)
      const pointer = await this.#pointerAt(key)
      if (pointer) await Promise.all([this.#store.remove(key), this.#bodies.release(pointer.body)])
    })
    await Promise.allSettled(releasing)
  }

  /** Whether this process is the first, in `ttl`, that sets out to make the form. */
  claim(entry: Entry, name: string, ttl: number): Promise<boolean> {
    return this.#cells.swap(`w-${formKey(entry, name)}`, undefined, HELD, ttl).catch(() => true)
  }

  readDictionary(host: string, digest: string): Promise<StoredDictionary | undefined> {
    return this.#follow(dictionaryKey(host, digest))
  }

  /** For an entry whose body is in memory. The body then outlasts the entry. */
  async keepDictionary(host: string, entry: Entry, ttl: number): Promise<void> {
    const { body, coding, parts } = entry
    if (!parts) return
    await this.#attempt(body.size, async () => {
      await this.#bodies.pin(body, parts, ttl)
      await this.#store.write(dictionaryKey(host, plainOf(entry).digest), seal({ body, coding }), ttl)
    })
  }

  async #pointerAt(key: string): Promise<Pointer | undefined> {
    return unseal(await this.#store.read(key), pointerShape)
  }

  async #follow(key: string): Promise<(Pointer & { parts: Buffer[] }) | undefined> {
    try {
      const pointer = await this.#pointerAt(key)
      const parts = pointer && (await this.#bodies.load(pointer.body))
      return parts && { ...(pointer as Pointer), parts: parts.map(owned) }
    } catch {
      return undefined
    }
  }

  async #attempt(size: number, write: () => Promise<void>): Promise<void> {
    // The store's guard reports a failure.
    if (this.#store.capacity !== 0 && size <= SMALL_BODY) await write().catch(() => {})
  }
}

export function formOf(bytes: Buffer, isFinal: boolean): Form {
  return { parts: partsOfBytes(bytes), size: bytes.length, isFinal }
}

export function plainOf({ coding, body }: StoredResponse): Coding['plain'] {
  return coding?.plain ?? body
}

function formKey(entry: StoredResponse, name: string): string {
  return `e-${hash('sha256', `${plainOf(entry).digest} ${name}`, 'hex')}`
}

function dictionaryKey(host: string, digest: string): string {
  return `d-${hash('sha256', `${digest} ${host}`, 'hex')}`
}
