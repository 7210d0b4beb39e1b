import { checks } from './checks.js'
import { start } from './server.js'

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
