import { join } from 'node:path'
import { readConfigFile } from '../../src/config/file.ts'
import * as library from '../../src/index.ts'
import { test as base, expect } from '../support/fixtures.ts'
import { PAGES, ROOT } from './pages.ts'

// The recipes, in front of a backend that calls every page public. This shows what they do, and not what the applications do.

const { blocks } = PAGES.find(({ name }) => name === 'docs/applications/others.md')

const test = base.extend({
  recipe: ({ backend, start }, use) =>
    use(async (application) => {
      const { where, code } = blocks.find((block) => block.code.includes(`'http://${application}'`))
      const config = await readConfigFile(join(ROOT, 'example.ts'), where, library, () => Buffer.from(code))
      return start({ ...config, upstream: backend.url })
    }),
})

const PUBLIC = { 'Cache-Control': 'public, s-maxage=60' }

test.for([
  ['drupal', 'SSESS4f2a=ann'],
  ['symfony', 'PHPSESSID=ann'],
  ['api', 'anything=ann'],
])('the %s recipe keeps signed-in users and visitors apart', async ([application, cookie], { backend, recipe }) => {
  const proxy = await recipe(application)
  backend.serve('/a', ({ headers }) => ({ headers: PUBLIC, body: headers.cookie ?? headers.authorization ?? 'nobody' }))
  const users = [{ Cookie: cookie }, { Authorization: 'Bearer bob' }, {}]
  const bodies = []
  for (const headers of [...users, ...users]) bodies.push((await proxy.get('/a', headers)).body)
  expect(bodies).toEqual([cookie, 'Bearer bob', 'nobody', cookie, 'Bearer bob', 'nobody'])
  expect(backend.count('/a')).toBe(5)
})

test("the Magento recipe keeps each group's prices to itself, also when the cookie lies", async ({
  backend,
  recipe,
}) => {
  const proxy = await recipe('magento')
  backend.serve('/shoe', ({ headers: { cookie = '' } }) => {
    const group = cookie.includes('PHPSESSID=dealer') ? 'trade' : undefined
    const vary = group ?? (cookie.includes('X-Magento-Vary') ? 'deleted' : undefined)
    const cookies = ['PHPSESSID=new', ...(vary ? [`X-Magento-Vary=${vary}; path=/`] : [])]
    return { headers: { ...PUBLIC, 'Set-Cookie': cookies }, body: group ?? 'retail' }
  })
  const see = (cookie) => proxy.get('/shoe', { Cookie: cookie })
  expect((await see('PHPSESSID=dealer')).body).toBe('trade')
  expect((await see('PHPSESSID=guest; X-Magento-Vary=trade')).body).toBe('retail')
  for (const cache of ['stored', 'hit']) {
    const pages = [await see('PHPSESSID=guest'), await see('PHPSESSID=dealer; X-Magento-Vary=trade')]
    expect(pages).toMatchObject(['retail', 'trade'].map((body) => ({ body, cache: expect.stringContaining(cache) })))
    expect(pages.map(({ headers }) => [headers['set-cookie'], headers['cache-control']])).toEqual(
      Array(2).fill([undefined, 'no-store']),
    )
  }
})
