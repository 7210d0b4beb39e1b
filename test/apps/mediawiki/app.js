import { randomUUID } from 'node:crypto'
import { assertShows } from '../checks.js'
import { start } from './server.js'

/** Edits an article through its form, once each of `links` to it is cached. All must then show the new text. */
async function assertEditShows({ audience, editor, title, links }) {
  const form = await editor.open(`/index.php?title=${encodeURIComponent(title)}&action=edit`)
  for (const link of links) await audience.cached(link)
  const text = `All about ${title}. Revision ${randomUUID()}.`
  assertShows(await editor.submit(form, { wpTextbox1: text, wpSave: 'Save' }), text)
  for (const link of links) assertShows(await audience.stranger().open(link), text)
}

const checks = {
  async "a user's edit shows at once"({ audience }) {
    const links = ['/wiki/Figs', '/wiki/Figs?utm_source=newsletter']
    await assertEditShows({ audience, editor: await audience.signIn('Alice'), title: 'Figs', links })
  },

  async "a stranger's edit shows at once"({ audience }) {
    await assertEditShows({ audience, editor: audience.stranger(), title: 'Figs', links: ['/wiki/Figs'] })
  },

  async 'an edit shows at once in other percent-encodings of the title'({ audience }) {
    const links = ['/wiki/Cr%C3%A8me_(food)', '/wiki/Cr%C3%A8me_%28food%29', '/wiki/Cr%c3%a8me_(food)']
    await assertEditShows({ audience, editor: await audience.signIn('Bob'), title: 'Crème (food)', links })
  },
}

export const mediawiki = {
  name: 'mediawiki',
  packages: ['mediawiki', 'php-cli', 'php-sqlite3'],
  purges: true,
  start,
  pages: {
    '/wiki/Main_Page': 'MediaWiki has been installed',
    '/wiki/Apples': 'All about Apples',
    '/wiki/Bread': 'All about Bread',
    '/wiki/Cheese': 'All about Cheese',
    '/wiki/Dates': 'All about Dates',
    '/wiki/Eggs': 'All about Eggs',
  },
  uncacheablePages: { '/wiki/Special:AllPages': 'All pages' },
  protectedPage: { path: '/wiki/Special:Watchlist', text: 'Edit raw watchlist' },
  redirect: { from: '/', to: '/wiki/Main_Page' },
  login: {
    path: '/index.php?title=Special:UserLogin',
    fields: (wpName, wpPassword) => ({ wpName, wpPassword, wpRemember: '1' }),
  },
  userOf: ({ text }) => /"wgUserName":"(\w+)"/.exec(text)?.[1],
  checks,
}
