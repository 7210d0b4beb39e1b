import { expect, test } from 'vitest'
import { FULL, listOf, urlOf } from '../deployment.ts'

const BATCH = FULL ? 10_000 : 200

export function largePurges(site) {
  test(`six purges of ${BATCH} tags at once take only those tags`, async () => {
    const pages = listOf(20, (index) => `/tagged/${index}`)
    const named = pages.slice(0, 6)
    await site.stock(pages)
    const tagsFor = (page) => listOf(BATCH, (index) => `unused:${page}:${index}`).with(BATCH / 2, `tag:${page}`)
    await Promise.all(named.map((page) => site.purge({ tags: tagsFor(page) })))
    expect(await site.misses(pages)).toEqual(named)
  })

  test(`stored pages outlast the purge of ${13 * BATCH} other URLs`, async () => {
    const pages = listOf(20, (index) => `/kept/${index}`)
    await site.stock(pages)
    for (let batch = 0; batch < 13; batch++)
      await site.purge({ urls: listOf(BATCH, (index) => urlOf(`/other/${batch}/${index}`)) })
    expect.soft(await site.misses(pages), 'at once').toEqual([])
    if (site.store === 'heap') return

    expect.soft(await site.misses(pages, await site.second()), 'on a second instance').toEqual([])
    await site.restart()
    expect.soft(await site.misses(pages), 'after a restart').toEqual([])
  })
}
