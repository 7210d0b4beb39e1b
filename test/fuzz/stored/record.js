import { hash } from 'node:crypto'
import { validateHeaderName, validateHeaderValue } from 'node:http'
import fc from 'fast-check'
import { sharedHead } from '../../../dist/src/cache/policy/description.js'
import { ttlOf } from '../../../dist/src/cache/policy/freshness.js'
import { namesOfLabels, namesOfUrl } from '../../../dist/src/cache/policy/names.js'
import { HeapStore } from '../../../dist/stores/heap.js'
import { agree } from '../agree.js'
import { mostly, pick } from '../arbitraries.js'
import { list, number, sealed, storedBytes, string } from './json.js'
import { BODY, DIGEST, generationKey, inScene, KEY, LOG, NOW, RECORD, REQUEST, storeResponse, TTL } from './scene.js'

const FIELDS = {
  status: number(200, 404),
  statusText: string('OK', '', 'D\xe9j\xe0 vu'),
  fieldText: mostly(
    string('', 'ETag: "a"\r\nVary: accept\r\n', 'X: \xe9\t\r\n'),
    pick(
      'Content-Length: 1\r\n',
      'transfer-encoding: chunked\r\n',
      'A: b\r\n\r\n',
      'A: b',
      'A b: c\r\n',
      'A: \u010a\r\n',
    ),
  ),
  selector: list(fc.tuple(string('accept', 'accept-language'), string(null, null, null, 'digest')), 1),
  language: string(undefined, 'en'),
  tags: list(string('tag'), 2),
  groups: list(string('group'), 1),
  lifetime: fc.record({
    born: number(NOW - 1000),
    expires: number(NOW + TTL, NOW),
    guessed: fc.boolean(),
    whileRevalidate: number(undefined, 0),
    ifError: number(undefined, TTL),
  }),
  requested: number(NOW - 1000),
  usefulUntil: number(NOW + TTL),
  cost: number(undefined, 20),
  body: fc.record({
    digest: string(DIGEST),
    size: number(BODY.length),
    checksums: mostly(pick([]), list(number(1), 9)),
  }),
}

// All names have the same generation here, so a stamp depends only on how many a response has.
const TOKEN = '0123456789ab'
const NAMES = [...namesOfUrl(KEY), ...namesOfLabels(KEY, { tags: ['tag'], groups: ['group'], fieldText: '' }, [])]

function withStamp(response) {
  const count = namesOfUrl(KEY).length + (response.tags?.length > 0) + (response.groups?.length > 0)
  const digest = hash('sha256', TOKEN.repeat(count), 'base64url').slice(0, 12)
  return { ...response, stamp: response.stamp === 'right' ? [digest, digest] : response.stamp }
}

export const response = fc
  .record({
    ...FIELDS,
    serial: number(NOW - 1000),
    stamp: mostly(string('right'), list(string('wrong'), 3), 12),
    extras: string(undefined, 'later'),
    needs: mostly(pick(undefined, []), list(string('later'), 1), 12),
  })
  .map(withStamp)

const key = string(KEY.id)

export const format1 = inFormat(1, {
  key,
  log: string(LOG),
  position: number(0),
  responses: list(fc.record(FIELDS), 2, 1),
})
const { selector, language, usefulUntil, body } = FIELDS
const listing = fc.record({ selector, language, serial: number(NOW - 2000), usefulUntil, body })
export const format2 = inFormat(2, {
  key,
  responses: list(response, 2, 1),
  apart: mostly(pick(undefined), list(listing, 2, 1), 3),
})

function inFormat(format, content) {
  const withPlanted = (input, use) =>
    inScene(async ({ store, join, plantLog }) => {
      if (format === 1) await plantLog()
      else for (const name of NAMES) await store.write(generationKey(name), Buffer.from(`${TOKEN} ${TOKEN} 0`), TTL)
      await store.write(RECORD, storedBytes(input, format).bytes, TTL)
      const entity = input.variant ? new HeapStore(2 ** 20, { now: () => NOW }) : store
      await entity.write(`b-${DIGEST}-0`, BODY, TTL)
      return use(await join({ entity }))
    })

  return {
    texts: sealed(fc.record(content), format),
    parse: (input) => withPlanted(input, (cache) => cache.find(KEY, REQUEST)),
    check: (input) => withPlanted(input, (cache) => checkRecord(cache, storedBytes(input, format).damaged)),
  }
}

async function checkRecord(cache, damaged) {
  const { entry } = await cache.find(KEY, REQUEST)
  const variants = await cache.variants(KEY)
  if (damaged) agree('a damaged record is a miss', variants, [])
  for (const variant of variants) checkHead(variant)
  if (entry) await checkBody(cache, entry)
  await storeResponse(cache)
  await cache.flush()
  agree('the key can be stored again', (await cache.variants(KEY)).length > 0, true)
  return entry !== undefined
}

const throwsNot = (action) => {
  try {
    action()
    return true
  } catch {
    return false
  }
}

function isSafeLine(line) {
  const name = line.slice(0, Math.max(line.indexOf(':'), 0))
  const isValid = throwsNot(() => validateHeaderName(name)) && throwsNot(() => validateHeaderValue(name, line))
  return isValid && !['content-length', 'transfer-encoding'].includes(name.toLowerCase())
}

export function checkHead(entry) {
  const { status, statusText, fields } = sharedHead(entry, entry.body.size, NOW)
  const lines = [`Reason: ${statusText}`, ...fields.toString().split('\r\n').slice(0, -1)]
  agree(
    'a head cannot break the framing',
    lines.filter((line) => !isSafeLine(line)),
    [],
  )
  const numbers = `${status} ${lines.at(-1)} ${ttlOf(entry.lifetime, NOW)} ${entry.body.size}`
  agree('numbers are written in digits', numbers.replace(/^[2-9]\d\d Age: \d+ -?\d+ \d+$/, ''), '')
}

async function checkBody(cache, entry) {
  const { digest, size } = entry.body
  const parts = (await cache.load(KEY, entry))?.parts
  const bytes = parts && Buffer.concat(parts)
  if (bytes) agree('a body is the one named', [hash('sha256', bytes), bytes.length], [digest, size])
  agree('the store holds no large body', await cache.stream(KEY, entry, { start: 0, end: size }), undefined)
}
