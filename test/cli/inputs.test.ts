import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { parseHeaders } from '../../src/cli/headers.ts'
import { Collection } from '../../src/cli/warm/collection.ts'
import { LARGEST_DOCUMENT } from '../../src/cli/warm/document.ts'
import { faultLines } from '../../src/cli/warm/report.ts'
import { describe, expect, test } from '../support/fixtures.ts'
import { index, urlset } from './sitemaps.ts'

const SITE = 'https://example.com'
const [A, B, CAFE] = [`${SITE}/a`, `${SITE}/b`, `${SITE}/caf%C3%A9`]

/** Reads the first of these documents, by path on the site. */
async function collect(documents) {
  const downloads = []
  const collection = new Collection(async (url) => {
    downloads.push(url.slice(SITE.length))
    return Buffer.from(typeof documents === 'function' ? documents(url) : documents[downloads.at(-1)])
  })
  await collection.addDocument(SITE + (Object.keys(documents)[0] ?? '/'))
  const faults = faultLines(collection.faults).map((line) => line.slice(SITE.length))
  return { urls: [...collection.urls], faults, downloads, collection }
}

const read = (content) => collect({ '/f': content })
const utf16 = (text) => Buffer.from(text, 'utf16le')

const SAVED_AS = {
  'UTF-8': (text) => text,
  'UTF-8 with a BOM': (text) => `\ufeff${text}`,
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  CR: (text) => text.replaceAll('\n', '\r'),
  'UTF-16LE': (text) => utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  'UTF-16BE': (text) => utf16(`\ufeff${text}`).swap16(),
  'UTF-16 without a BOM': utf16,
  gzip: gzipSync,
  'gzip twice': (text) => gzipSync(gzipSync(text)),
}

test.for(Object.keys(SAVED_AS))('saved as %s, URLs and line numbers stay the same', async (form) => {
  expect(await read(SAVED_AS[form](`# pages\n${A}\n\noops\n${SITE}/café`))).toMatchObject({
    urls: [A, CAFE],
    faults: ['/f, line 4: "oops" is not a URL such as https://example.com/page'],
  })
  expect(await read(SAVED_AS[form](urlset(A, 'oops', `${SITE}/café`)))).toMatchObject({
    urls: [A, CAFE],
    faults: ['/f, line 4: "oops" is not a full URL, which a sitemap needs'],
  })
})

describe('a list', () => {
  test('has each URL once, however it is spelt or padded', async () => {
    const lines = [
      A,
      `  ${A}\t`,
      `${A} # again`,
      `${A}#top`,
      `"${A}"`,
      `\ufeff${A}\u200b`,
      'HTTPS://Example.com:443/x/../a',
    ]
    const { urls, faults, collection } = await read([...lines, '/path?q=é', 'http://example.com/a'].join('\n'))
    expect([urls, faults, collection.duplicates]).toEqual([[A, '/path?q=%C3%A9', 'http://example.com/a'], [], 6])
  })

  test.for([
    ['example.com/a', /has no scheme/],
    ['//example.com/a', /has no scheme/],
    ['ftp://example.com/a', /is not a URL/],
    [`${A}\x1b[2J`, /has control characters/],
    [`${A} ${B}`, /is not one URL/],
    [`${A},${B}`, /is not one URL/],
    [`${A}\t200`, /is not one URL/],
    ['https://me:secret@example.com/', /^(?!.*secret).*cannot hold a password/],
  ])('reports %j and reads on', async ([line, message]) => {
    const { urls, faults } = await read(`${A}\n${line}\n${B}\n`)
    expect([urls, faults]).toEqual([[A, B], [expect.stringMatching(message)]])
    expect(faults[0]).toMatch(/^\/f, line 2: /)
  })

  test('of nothing but faults is given up, and says so', async () => {
    const { collection, faults } = await read('x\n'.repeat(5000))
    expect(collection.faults.at(-1).message).toBe('after 1,000 faults, the rest was not read')
    expect(faults).toHaveLength(21)
    expect(faultLines(collection.faults).at(-1)).toMatch(/^and 981 more faults/)
  })

  test('that is missing or a directory is named, and the next is still read', async ({ folder }) => {
    const collection = new Collection()
    writeFileSync(join(folder, 'list'), A)
    for (const name of ['absent', '', 'list']) await collection.addDocument(join(folder, name))
    expect(faultLines(collection.faults)).toEqual([
      `${folder}/absent: there is no such file`,
      `${folder}: it is a directory`,
    ])
    expect([...collection.urls]).toEqual([A])
    await collection.addDocument('example.com/sitemap.xml')
    expect(collection.faults.at(-1).message).toMatch(/no such file. A URL starts with https/)
  })
})

describe('a sitemap', () => {
  test.for([
    [
      'CDATA and entities',
      urlset(`<![CDATA[${A}?x=1&y]]>`, `\n ${B}?x=1&amp;y=&#233;\n`),
      [`${A}?x=1&y`, `${B}?x=1&y=%C3%A9`],
    ],
    ['a prefix', `<s:urlset xmlns:s="urn:s"><s:url><s:loc>${A}</s:loc></s:url></s:urlset>`, [A]],
    [
      'a prolog',
      `\n<?xml version="1.0"?><?xml-stylesheet href="a.xsl"?><!-- <html> --><urlset><url><loc>${A}</loc></url></urlset>`,
      [A],
    ],
    [
      'images, declared or not',
      `<urlset xmlns:image="urn:i"><url><image:image><image:loc>${B}</image:loc><image:title>R&D &nbsp;</image:title></image:image>
       <image:loc>${B}</image:loc><image xmlns="urn:i"><loc>${B}</loc></image><loc>${A}</loc><video:loc>${B}</video:loc></url></urlset>`,
      [A],
    ],
    [
      'a code page',
      Buffer.from(urlset(`${SITE}/caf\xe9\x80`).replace('UTF-8', 'windows-1252'), 'latin1'),
      [`${CAFE}%E2%82%AC`],
    ],
    ['no entries', urlset(), []],
  ])('with %s', async ([, content, urls]) => {
    expect(await read(content)).toMatchObject({ urls, faults: [] })
  })

  test('longer than one chunk of the parser is read whole', async () => {
    const urls = Array.from({ length: 1500 }, (_, page) => `${A}?page=${page}&x`)
    expect((await read(urlset(...urls.map((url) => url.replace('&', '&amp;'))))).urls).toEqual(urls)
  })

  const entities = '<!DOCTYPE urlset [<!ENTITY e SYSTEM "file:///absent">]>'
  test.for([
    [urlset(A, `${A}?x=1&y=2`, B), [A, B], /line 4: .* has an & that is not written as &amp;/],
    [urlset(A, `${A}?x=1&y`, B), [A], /line 4: the XML is malformed \(an & is not .*The rest was not read/],
    [urlset(`${A}&e;`, B).replace('<urlset', `${entities}<urlset`), [B], /line 3: .* has an &/],
    [urlset(A, B).slice(0, -25), [A], /line 4: the XML is cut off/],
    [urlset(A) + urlset(B), [A], /a second document/],
    [`${urlset(A)}Fatal error`, [A], /malformed \(Text data outside of root/],
    ['<urlset><url><LOC>x</LOC></url></urlset>', [], /this entry has no <loc>/],
    [`<urlset><loc>${A}</loc></urlset>`, [], /<loc> does not belong here/],
    [`<urlset><url>${'<a>'.repeat(100)}`, [], /nested too deeply/],
    ['<!DOCTYPE html>\n<html lang=en><body>Not found', [], /^\/f: it is an HTML page, not a sitemap$/],
    ['<?xml version="1.0"?><rss><channel/></rss>', [], /it starts with <rss>/],
    ['<?xml version="1.0"?>', [], /it has no <urlset>/],
    [Buffer.from(urlset(`${SITE}/café`), 'latin1'), [], /line 3 is not valid UTF-8/],
    [gzipSync(urlset(A)).subarray(0, 60), [], /gzip data is damaged/],
    ['\n', [], /it is empty/],
    ['PK\x03\x04', [], /ZIP archive/],
  ])('names fault %#', async ([content, urls, message]) => {
    expect(await read(content)).toMatchObject({ urls, faults: [expect.stringMatching(message)] })
  })

  test('is not unpacked beyond 50 MB', async () => {
    const member = gzipSync(Buffer.alloc(LARGEST_DOCUMENT / 50, ' '))
    const { faults } = await read(Buffer.concat(Array(10_000).fill(member)))
    expect(faults).toEqual([expect.stringMatching(/larger than 50 MB/)])
  })
})

describe('an index', () => {
  test('has each sitemap read once, in spite of loops and bad ones', async () => {
    const documents = {
      '/index': index(...['/one', '/index', '/bad', '/inner'].map((path) => SITE + path)),
      '/one': urlset(A),
      '/bad': '<html></html>',
      '/inner': index(...['/index', '/one', '/two'].map((path) => SITE + path)),
      '/two': gzipSync(`${A}\n${B}\n`),
    }
    expect(await collect(documents)).toMatchObject({
      urls: [A, B],
      downloads: Object.keys(documents),
      faults: ['/bad: it is an HTML page, not a sitemap'],
    })
  })

  test('that never ends is left', async () => {
    const { downloads, faults } = await collect((url) => index(`${url}x`))
    expect([downloads.length, faults]).toEqual([6, ['/xxxxxx: it lies below more than 5 indexes']])
  })

  test('cannot name a local file', async ({ folder }) => {
    const file = join(folder, 'list')
    writeFileSync(file, A)
    const { urls, faults, downloads } = await read(index(file, `file://${file}`))
    expect([urls, faults.length, downloads]).toEqual([[], 2, ['/f']])
  })
})

test('headers are joined as a client would join them', () => {
  expect(parseHeaders(['Cookie: a=1', 'cookie:b=2', 'X-A: 1', 'x-a: 2 ', 'X-Empty:'])).toEqual({
    cookie: 'a=1; b=2',
    'x-a': '1, 2',
    'x-empty': '',
  })
  for (const line of ['Cookie', 'A b: c', 'A: b\r\nC: d'])
    expect(() => parseHeaders([line])).toThrow(/expected 'Name: value'/)
})
