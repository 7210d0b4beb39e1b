import { messageFormChecks } from '../checks.js'
import { greetedUser } from '../users.js'
import { start } from './server.js'

export const rails = {
  name: 'rails',
  // The `rails` package would bring Debian's Node, which conflicts with others.
  packages: ['ruby-railties', 'ruby-actionpack', 'ruby-actionview', 'puma'],
  start,
  pages: {
    '/': 'All about the pantry',
    '/about': 'All about us',
    '/articles/apples': 'All about apples',
    '/articles/bread': 'All about bread',
    '/articles/cheese': 'All about cheese',
    '/articles/dates': 'All about dates',
  },
  uncacheablePages: { '/basket': 'All about your basket' },
  protectedPage: { path: '/account', text: 'All about your account' },
  redirect: { from: '/company', to: '/about' },
  login: { path: '/session/new', fields: (username, password) => ({ username, password }) },
  userOf: greetedUser,
  checks: messageFormChecks('/messages/new'),
}
