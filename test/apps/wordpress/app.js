import { browserChecks } from './browser.js'
import { checks } from './checks.js'
import { start } from './server.js'

export const wordpress = {
  name: 'wordpress',
  packages: [
    ...['wordpress', 'wordpress-theme-twentytwentythree', 'mariadb-server', 'php-cli', 'php-mysql', 'php-xml'],
    ...(process.env.CHROMIUM ? [] : ['chromium']),
  ],
  start,
  pages: {
    '/': 'Mindblown',
    '/apples/': 'All about Apples',
    '/about/': 'All about About',
    '/bread/': 'All about Bread',
    '/category/uncategorized/': 'Uncategorized',
    '/cheese/': 'All about Cheese',
    '/dates/': 'All about Dates',
  },
  // Not that a search cannot be cached, but a preset is free to leave it out.
  uncacheablePages: { '/search/eggs/': 'All about Eggs' },
  protectedPage: { path: '/wp-admin/profile.php', text: 'Personal Options' },
  redirect: { from: '/apples', to: '/apples/' },
  login: { path: '/wp-login.php', fields: (log, pwd) => ({ log, pwd, redirect_to: '/' }) },
  userOf: ({ text }) => /Howdy, <span class="display-name">(\w+)/.exec(text)?.[1],
  checks: { ...browserChecks, ...checks },
}
