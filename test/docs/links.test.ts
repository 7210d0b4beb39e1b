import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { PAGES, ROOT, readPage } from './pages.ts'

/** As GitHub makes them from headings. */
function anchorsOf(name) {
  const anchors = []
  for (const [, heading] of readPage(name).prose.matchAll(/^#+ (.*)$/gm)) {
    const words = heading.replace(/\]\(.*?\)|[^\p{L}\p{N} _-]/gu, '')
    const slug = words.toLowerCase().replaceAll(' ', '-')
    let anchor = slug
    for (let repeat = 1; anchors.includes(anchor); repeat++) anchor = `${slug}-${repeat}`
    anchors.push(anchor)
  }
  return anchors
}

function linksOf({ name, prose }) {
  const written = prose.replace(/`[^`\n]*`/g, '').matchAll(/\]\(([^)\s]+)|^\[.+\]: (\S+)|\bsrc="([^"]+)/gm)
  return Array.from(written, (match) => match.slice(1).join(''))
    .filter((link) => !/^[a-z]+:/.test(link))
    .map((link) => {
      const [path, anchor] = decodeURI(link).split('#')
      return { link, file: path ? join(dirname(name), path) : name, anchor }
    })
}

const leadsSomewhere = ({ file, anchor }) =>
  existsSync(join(ROOT, file)) && (anchor === undefined || !file.endsWith('.md') || anchorsOf(file).includes(anchor))

test.for(PAGES)('the links in $name lead somewhere', (page) => {
  expect(linksOf(page).flatMap((link) => (leadsSomewhere(link) ? [] : link.link))).toEqual([])
})

test('links are found, and one to a missing file or heading is noticed', () => {
  const prose = '[a](absent.md) [b](caching.md#absent) [c](caching.md#reasons) [d](https://example.com) [e](../src)'
  expect(linksOf({ name: 'docs/new.md', prose }).map(leadsSomewhere)).toEqual([false, false, true, true])
})
