import { hash } from 'node:crypto'
import { validateHeaderName, validateHeaderValue } from 'node:http'
import fc from 'fast-check'
import { ttlOf } from '../../../dist/src/cache/policy/freshness.js'
import { sharedHead } from '../../../dist/src/cache/storage/entry.js'
import { HeapStore } from '../../../dist/stores/heap.js'
import { agree } from '../agree.js'
import { mostly, pick } from '../arbitraries.js'
import { list, number, sealed, storedBytes, string } from './json.js'
import { BODY, DIGEST, inScene, KEY, LOG, NOW, REQUEST, storeResponse, TTL } from './scene.js'

const response = fc.record({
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
})

export const texts = sealed(
  fc.record({ key: string(KEY.id), log: string(LOG), position: number(0), responses: list(response, 2, 1) }),
)

const withPlanted = (input, use) =>
  inScene(async ({ store, join }) => {
    await store.write(`r-${hash('sha256', KEY.id)}`, storedBytes(input).bytes, TTL)
    const entity = input.variant ? new HeapStore(2 ** 20, { now: () => NOW }) : store
    await entity.write(`b-${DIGEST}-0`, BODY, TTL)
    return use(await join(entity))
  })

export const parse = (input) => withPlanted(input, (cache) => cache.find(KEY, REQUEST))

export const check = (input) =>
  withPlanted(input, async (cache) => {
    const { entry } = await cache.find(KEY, REQUEST)
    const variants = await cache.variants(KEY)
    if (storedBytes(input).damaged) agree('a damaged record is a miss', variants, [])
    for (const variant of variants) checkHead(variant)
    if (entry) await checkBody(cache, entry)
    await storeResponse(cache)
    await cache.flush()
    agree('the key can be stored again', (await cache.variants(KEY)).length > 0, true)
    return entry !== undefined
  })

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

function checkHead(entry) {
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
