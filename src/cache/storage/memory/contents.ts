import { owned } from '../../../../stores/owned.ts'
import { SMALL_BODY } from '../bodies.ts'
import type { Entry } from '../entry.ts'
import { NONE, Ring, reaching } from './columns.ts'
import { CommonLines } from './common-lines.ts'
import { packingOf, unpacked, writeChanges } from './packing.ts'
import { bodyWeight, SharedBodies, type SharedBody } from './shared-bodies.ts'
import { LARGEST_RECORD, Slabs } from './slabs.ts'

// Measured, with the collector's slack.
/** An open entry's objects, and those of its ready head. */
const OPEN_OVERHEAD = 1600
const LABEL_OVERHEAD = 100
/** Each coding of an open entry has a head of its own. */
const VIEW_OVERHEAD = 600
const FORM_OVERHEAD = 700
const HELD_OVERHEAD = 150

/** The most keys that are open though they could be packed, and the part of the memory that this may cost. */
const [MOST_OPEN, OPEN_SHARE, FEWEST_OPEN] = [8192, 1 / 32, 16]

/** What a slot has on the collector's heap. */
interface Held {
  /** Undefined if they are packed. */
  readonly entries: readonly Entry[] | undefined
  readonly bodies: readonly SharedBody[]
  /** Of a packed entry. */
  readonly forms: Entry['forms']
}

/**
 * The responses of each slot, and the memory that they take. Those that were lately stored or used are **open**: objects,
 * ready to send. The others are **packed** into bytes, unless their key has several variants.
 */
export class Contents {
  readonly #held: (Held | undefined)[] = []
  /** Without the shared bodies. */
  #weights = new Uint32Array()
  #weight = 0
  /** Those of open entries, and of packed ones that do not hold their own. */
  readonly bodies: SharedBodies
  readonly #lines = new CommonLines()
  readonly #slabs: Slabs
  /** Most new keys are never asked for again. Packed soon, their objects die young, which makes a fill a tenth cheaper. */
  readonly #newcomers: Ring
  readonly #opened: Ring
  readonly #onPacked: (slot: number, entries: readonly Entry[]) => void

  constructor(capacity: number, onPacked: (slot: number, entries: readonly Entry[]) => void) {
    const mostOpen = Math.min(Math.max((capacity * OPEN_SHARE) / OPEN_OVERHEAD, FEWEST_OPEN), MOST_OPEN)
    this.bodies = new SharedBodies(capacity)
    this.#slabs = new Slabs(capacity)
    this.#newcomers = new Ring(FEWEST_OPEN)
    this.#opened = new Ring(Math.floor(mostOpen))
    this.#onPacked = onPacked
  }

  get size(): number {
    return this.#weight + this.bodies.size
  }

  /** With its part of each body. */
  sizeOf(slot: number): number {
    const bodies = this.#held[slot]?.bodies ?? []
    return bodies.reduce((sum, { weight, users }) => sum + weight / users, this.#weights[slot] as number)
  }

  ifOpen(slot: number): readonly Entry[] | undefined {
    return this.#held[slot]?.entries
  }

  /** A packed entry comes as a copy, whose changes are not kept. */
  read(slot: number): readonly Entry[] {
    const held = this.#held[slot]
    if (held?.entries) return held.entries
    const entry = unpacked(this.#slabs.pageOf(slot), this.#slabs.startOf(slot), held?.bodies[0]?.parts, this.#lines)
    if (entry.body.size > SMALL_BODY) entry.parts = undefined
    entry.forms = held?.forms
    return [entry]
  }

  /** Keeps what a check against the purges has changed in the entries that `read` gave. */
  keepChanges(slot: number, [entry]: readonly Entry[]): void {
    if (entry && !this.ifOpen(slot)) writeChanges(entry, this.#slabs.pageOf(slot), this.#slabs.startOf(slot))
  }

  /** The slot is open from then on, until others have been. */
  write(slot: number, entries: readonly Entry[], isNew = false): void {
    const isQueued = this.ifOpen(slot)?.length === 1
    const bodies = entries.flatMap((entry) => this.#share(entry) ?? [])
    const weight = entries.reduce((sum, entry) => sum + openWeight(entry), HELD_OVERHEAD)
    this.#replace(slot, { entries, bodies, forms: undefined }, weight)
    if (isQueued || entries.length > 1) return
    const oldest = (isNew ? this.#newcomers : this.#opened).push(slot)
    if (oldest !== NONE && oldest !== slot) this.#pack(oldest)
  }

  delete(slot: number): void {
    this.#replace(slot, undefined, 0)
  }

  /** A large body is taken out of its entry, and is found by its name from then on. */
  #share(entry: Entry): SharedBody | undefined {
    const { parts, forms } = entry
    if (entry.body.size > SMALL_BODY) {
      const large = parts ?? this.bodies.partsOf(entry.body)
      entry.parts = undefined
      return large && this.bodies.take(entry.body, large)
    }
    if (!parts) return undefined
    const body = this.bodies.take(entry.body, parts.every((part) => isOwned(part)) ? parts : parts.map(owned))
    if (body.parts === parts) return body
    entry.parts = body.parts
    entry.offer = undefined
    // A form may be the resting body itself.
    entry.forms &&= new Map(
      Array.from(forms ?? [], ([name, form]) => [name, form.parts === parts ? { ...form, parts: body.parts } : form]),
    )
    return body
  }

  #pack(slot: number): void {
    const { entries, bodies: [body] = [] } = this.#held[slot] ?? {}
    if (entries?.length !== 1) return
    const entry = entries[0] as Entry
    const { forms } = entry
    const { length, write } = packingOf(entry, this.#lines)
    if (length > LARGEST_RECORD) return
    const withBody = body?.users === 1 && !forms && length + entry.body.size <= LARGEST_RECORD
    const bodies = body && !withBody ? [this.bodies.take(entry.body, body.parts)] : []
    const held = bodies.length > 0 || forms ? { entries: undefined, bodies, forms } : undefined
    this.delete(slot)
    const packedWeight = this.#slabs.add(slot, length + (withBody ? entry.body.size : 0))
    write(this.#slabs.pageOf(slot), this.#slabs.startOf(slot), withBody)
    this.#hold(slot, held, packedWeight + (held ? HELD_OVERHEAD : 0) + formsWeight(entry))
    this.#onPacked(slot, entries)
  }

  #replace(slot: number, held: Held | undefined, weight: number): void {
    for (const body of this.#held[slot]?.bodies ?? []) this.bodies.release(body)
    this.#slabs.delete(slot)
    this.#hold(slot, held, weight)
  }

  #hold(slot: number, held: Held | undefined, weight: number): void {
    this.#weights = reaching(this.#weights, slot)
    this.#weight += weight - (this.#weights[slot] as number)
    this.#weights[slot] = weight
    this.#held[slot] = held
  }
}

function isOwned(part: Buffer): boolean {
  return part.length === part.buffer.byteLength
}

/** The most that the entry can take. */
export function weightOf(entry: Entry): number {
  return openWeight(entry) + (entry.parts ? bodyWeight(entry.body.size, entry.parts) : 0)
}

export function formsWeight({ forms, parts }: Entry): number {
  let weight = 0
  for (const form of forms?.values() ?? []) weight += FORM_OVERHEAD + (form.parts === parts ? 0 : form.size)
  return weight
}

function openWeight(entry: Entry): number {
  const { fieldText, body, coding, forms, selector, tags, groups } = entry
  const views = (coding ? 1 : 0) + (forms?.size ?? 0)
  let weight = OPEN_OVERHEAD + views * VIEW_OVERHEAD + 2 * (1 + views) * fieldText.length + 8 * body.checksums.length
  for (const label of [...tags, ...groups, ...selector.map(([name]) => name)]) weight += label.length + LABEL_OVERHEAD
  return weight + formsWeight(entry)
}
