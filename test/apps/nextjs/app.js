import assert from 'node:assert/strict'
import { request } from '../../../scripts/request.js'
import { assertHides, assertShows } from '../checks.js'
import { greetedUser, passwordOf } from '../users.js'
import { start } from './server.js'

/** How the router asks for the next page. `_rsc` is a digest of these fields, which the server tells by a redirect. */
async function navigation(upstream) {
  const fields = { RSC: '1', 'Next-Url': '/' }
  const { headers } = await request(`${upstream}/about`, { fields: Object.entries(fields) })
  return { fields, search: new URL(headers.location, upstream).search }
}

const basic = (user, password) => ({ fields: { Authorization: `Basic ${btoa(`${user}:${password}`)}` } })

const checks = {
  async 'a page behind Basic auth reaches no stranger'({ audience }) {
    assertShows(await audience.newcomer('chrome').open('/staff', basic('Alice', passwordOf('Alice'))), 'For staff only')
    for (const options of [{}, basic('Alice', 'a-guess')]) {
      const page = await audience.stranger().open('/staff', options)
      assertHides(page, 'For staff only')
      assert.equal(page.status, 401)
    }
  },

  async "the router's data for a protected page reaches no stranger"({ audience, upstream }) {
    const { fields, search } = await navigation(upstream)
    const alice = await audience.signIn('Alice')
    assertShows(await alice.open(`/members${search}`, { fields }), 'For members only')
    assertHides(await audience.stranger().open(`/members${search}`, { fields }), 'For members only')
  },

  async "a page and the router's data for it are kept apart"({ audience, upstream }) {
    const { fields, search } = await navigation(upstream)
    for (const link of [`/about${search}`, '/about']) {
      const data = await audience.view(audience.stranger(), link, { fields })
      assert.match(data.headers['content-type'], /^text\/x-component/)
      const page = await audience.view(audience.stranger(), link)
      assert.match(page.headers['content-type'], /^text\/html/)
    }
  },
}

export const nextjs = {
  name: 'nextjs',
  packages: [],
  start,
  pages: {
    '/': 'All about the pantry',
    '/about': 'All about us',
    '/news': 'All about the news',
    '/posts/apples': 'All about apples',
    '/posts/bread': 'All about bread',
    '/posts/cheese': 'All about cheese',
  },
  uncacheablePages: { '/now': 'All about today' },
  protectedPage: { path: '/members', text: 'For members only' },
  redirect: { from: '/about/', to: '/about' },
  login: { path: '/login', fields: (username, password) => ({ username, password }) },
  userOf: greetedUser,
  greets: (path) => path === '/' || path === '/now',
  navigation,
  checks,
}
