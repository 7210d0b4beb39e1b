import { type Entry, entryOf, type StoredResponse } from '../entry.ts'
import type { CommonLines } from './common-lines.ts'

// An entry as one run of bytes: its numbers and digest, its head as text, JSON for what most responses do without, and
// perhaps its body. It never leaves the process, so the layout may change.

const [TICK, EXPIRES, BORN, REQUESTED, SERIAL, USEFUL_UNTIL, COST, BODY_SIZE] = [0, 8, 16, 24, 32, 40, 48, 56]
const [STATUS, STATUS_TEXT_LENGTH, TEXT_LENGTH, JSON_LENGTH, FLAGS, DIGEST, TEXT] = [64, 66, 68, 70, 72, 73, 105]
const [GUESSED, HAS_BODY] = [1, 2]

type Rare = Partial<Pick<StoredResponse, 'selector' | 'language' | 'tags' | 'groups' | 'coding' | 'stamp' | 'extras'>> &
  Pick<StoredResponse['lifetime'], 'whileRevalidate' | 'ifError'> & { readonly checksums?: readonly number[] }

const EMPTY: readonly never[] = []
const NOTHING_RARE: Rare = {}

export interface Packing {
  /** Without the body. */
  readonly length: number
  write(page: Buffer, start: number, withBody: boolean): void
}

export function packingOf(entry: Entry, lines: CommonLines): Packing {
  const { statusText, fieldText, lifetime, body } = entry
  const [text, json] = [statusText + lines.shorten(fieldText), rareOf(entry)]
  const length = TEXT + text.length + Buffer.byteLength(json)
  const write: Packing['write'] = (page, start, withBody) => {
    writeChanges(entry, page, start)
    page.writeDoubleLE(lifetime.born, start + BORN)
    page.writeDoubleLE(entry.requested, start + REQUESTED)
    page.writeDoubleLE(entry.serial, start + SERIAL)
    page.writeDoubleLE(entry.usefulUntil, start + USEFUL_UNTIL)
    page.writeDoubleLE(entry.cost, start + COST)
    page.writeDoubleLE(body.size, start + BODY_SIZE)
    page.writeUInt16LE(entry.status, start + STATUS)
    page.writeUInt16LE(statusText.length, start + STATUS_TEXT_LENGTH)
    page.writeUInt16LE(text.length, start + TEXT_LENGTH)
    page.writeUInt16LE(length - TEXT - text.length, start + JSON_LENGTH)
    page[start + FLAGS] = (lifetime.guessed ? GUESSED : 0) | (withBody ? HAS_BODY : 0)
    page.write(body.digest, start + DIGEST, 'hex')
    page.write(text, start + TEXT, 'latin1')
    if (json !== '') page.write(json, start + TEXT + text.length)
    if (withBody) entry.parts?.[0]?.copy(page, start + length)
  }
  return { length, write }
}

/** Writes what a check against the purges may change. */
export function writeChanges({ tick, lifetime }: Entry, page: Buffer, start: number): void {
  page.writeDoubleLE(tick, start + TICK)
  page.writeDoubleLE(lifetime.expires, start + EXPIRES)
}

/** It shares nothing with the page. `parts` is its body if that was not packed. */
export function unpacked(page: Buffer, start: number, parts: Entry['parts'], lines: CommonLines): Entry {
  const flags = page[start + FLAGS] as number
  const size = page.readDoubleLE(start + BODY_SIZE)
  const fieldsStart = start + TEXT + page.readUInt16LE(start + STATUS_TEXT_LENGTH)
  const jsonStart = start + TEXT + page.readUInt16LE(start + TEXT_LENGTH)
  const bodyStart = jsonStart + page.readUInt16LE(start + JSON_LENGTH)
  const rare: Rare = bodyStart > jsonStart ? JSON.parse(page.toString('utf8', jsonStart, bodyStart)) : NOTHING_RARE
  const response: StoredResponse = {
    status: page.readUInt16LE(start + STATUS),
    statusText: page.toString('latin1', start + TEXT, fieldsStart),
    fieldText: lines.restore(page.toString('latin1', fieldsStart, jsonStart)),
    selector: rare.selector ?? EMPTY,
    language: rare.language,
    tags: rare.tags ?? EMPTY,
    groups: rare.groups ?? EMPTY,
    lifetime: {
      born: page.readDoubleLE(start + BORN),
      expires: page.readDoubleLE(start + EXPIRES),
      guessed: (flags & GUESSED) !== 0,
      whileRevalidate: rare.whileRevalidate,
      ifError: rare.ifError,
    },
    requested: page.readDoubleLE(start + REQUESTED),
    usefulUntil: page.readDoubleLE(start + USEFUL_UNTIL),
    serial: page.readDoubleLE(start + SERIAL),
    cost: page.readDoubleLE(start + COST),
    body: { digest: page.toString('hex', start + DIGEST, start + TEXT), size, checksums: rare.checksums ?? EMPTY },
    coding: rare.coding,
    stamp: rare.stamp,
    extras: rare.extras,
  }
  const packedParts = flags & HAS_BODY ? copied(page, bodyStart, size) : undefined
  return entryOf(response, packedParts ?? parts, page.readDoubleLE(start + TICK))
}

function copied(page: Buffer, start: number, size: number): readonly Buffer[] {
  if (size === 0) return EMPTY
  const body = Buffer.allocUnsafe(size)
  page.copy(body, 0, start, start + size)
  return [body]
}

function rareOf({ selector, language, tags, groups, coding, stamp, extras, lifetime, body }: Entry): string {
  const { whileRevalidate, ifError } = lifetime
  const { checksums } = body
  const rare = { selector, language, tags, groups, coding, stamp, extras, whileRevalidate, ifError, checksums }
  for (const name of ['selector', 'tags', 'groups', 'checksums'] as const)
    if (rare[name].length === 0) Reflect.set(rare, name, undefined)
  const json = JSON.stringify(rare)
  return json === '{}' ? '' : json
}
